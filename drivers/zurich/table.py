"""The keys of a Zurich Instruments analyser's `[source]` table. Times are in seconds, and frequencies in hertz."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labgme._model import Model, SettingsPath
from labgme.drivers.zurich.limits import LARGEST, MAX_UHF_DELAY, delay_samples

# A millisecond is far beyond any cycle, so a time that is given in µs or ns by mistake is refused.
_Time = Annotated[float, Field(ge=0, le=1e-3, strict=True)]
_Length = Annotated[float, Field(gt=0, le=1e-3, strict=True)]
_Frequency = Annotated[float, Field(ge=-9e8, le=9e8, strict=True)]  # half the UHFQA's sample rate
_Channel = Annotated[int, Field(ge=0, le=3, strict=True)]


class Pulse(Model):
    """The photon's temporal mode: a shape within a window, or samples from a file."""

    shape: Literal["sech", "gaussian", "exponential", "box"] | None = None
    duration: _Length | None = None
    #: The time constant of the shape; by default a tenth of `duration`.
    width: _Length | None = None
    #: A .npy file of field amplitudes at the device's sample rate: one row for all modes, or one row for each.
    file: SettingsPath | None = None
    #: The carrier, counted from the centre frequency or local oscillator.
    frequency: _Frequency = 0.0

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.file is None and (self.shape is None or self.duration is None):
            raise ValueError("give shape and duration, or file")
        if self.file is not None and (self.shape or self.duration or self.width):
            raise ValueError("file replaces shape, duration and width: remove them or it")
        return self


class Mode(Model):
    """Where one vertex of the graph arrives. What is left out comes from the source's table."""

    start: _Time
    channel: _Channel | None = None
    frequency: _Frequency | None = None


class AnalyserTable(Model):
    """An analyser, and the cycle that follows each trigger: every mode once with signal, and once with vacuum."""

    kind: Literal["shfqa", "shfqc", "uhfqa"]
    device: str = Field(pattern=r"^(?i:dev)[0-9]+$")
    host: str = Field(default="localhost", min_length=1)
    port: int = Field(default=8004, ge=1, le=65535)
    interface: Literal["1GbE", "USB"] | None = None
    allow_version_mismatch: bool = False

    #: The input. Each of the three stays as it is on the device unless it is given.
    input_path: Literal["rf", "lf"] | None = None
    center_frequency: float | None = Field(default=None, ge=0, le=8.5e9)
    #: In dBm on SHFQA and SHFQC, and in volts on UHFQA.
    input_range: float | None = None
    trigger_input: int = Field(default=0, ge=0, le=3, strict=True)

    pulse: Pulse
    channel: _Channel = 0
    #: A regular train, with mode i at `start + i * spacing` after the trigger; or else `modes`.
    start: _Time | None = None
    spacing: _Length | None = None
    modes: tuple[Mode, ...] | None = None
    #: From each mode to its vacuum window, which comes first if this is negative.
    reference_delay: float = Field(ge=-1e-3, le=1e-3, strict=True)
    #: How much later than `start` the device opens every window, because the signal takes that long through it.
    #: Without it, an SHF adds nothing and a UHFQA keeps the delay that it has. An SHF can add at most 131 µs.
    latency: float | None = Field(default=None, ge=0, le=1.3e-4, strict=True)
    #: The least gap between two integration windows of a channel.
    dead_time: _Time = 4e-8
    modes_per_call: int | None = Field(default=None, ge=1, le=16, strict=True)
    program: SettingsPath | None = None
    #: Further nodes to set and to restore, by their path below the device.
    nodes: dict[str, int | float | str] = Field(default_factory=dict)
    #: What the UHFQA's `result/averages` must hold for no averaging: the vendor's code says 1, and its manual 0.
    unaveraged: Literal[0, 1] = 1

    #: Signal shots per block; by default 65,536, or as many as the result logger holds.
    block: int | None = Field(default=None, ge=256, strict=True)
    #: How long a block may go without a new result.
    timeout: float = Field(default=5.0, gt=0, le=3600)
    max_failures: int = Field(default=5, ge=1, le=100, strict=True)

    @property
    def node_values(self) -> dict[str, int | float | str]:
        """The `nodes`, with their paths spelt as the driver spells them."""
        return {name.lower().strip("/"): value for name, value in self.nodes.items()}

    @model_validator(mode="after")
    def _one_timing(self) -> Self:
        train = (self.start is not None, self.spacing is not None)
        if not (all(train) if self.modes is None else not any(train)):
            raise ValueError("give either start and spacing, or modes")
        return self

    @model_validator(mode="after")
    def _fits_family(self) -> Self:
        level = self.input_range
        if self.kind == "uhfqa":
            if self.input_path is not None or self.center_frequency is not None:
                raise ValueError("a UHFQA has no input_path or center_frequency: remove them")
            if level is not None and not 0.01 <= level <= 1.5:
                raise ValueError(f"input_range = {level:g}: a UHFQA takes 0.01 to 1.5 V")
            if delay_samples(self.latency or 0.0, LARGEST["uhfqa"]) > MAX_UHF_DELAY:
                raise ValueError(f"latency = {self.latency:g}: a UHFQA takes up to 566e-9 s; add the rest to start")
            if self.latency is not None and "qas/0/delay" in self.node_values:
                raise ValueError("latency sets the node qas/0/delay: remove it from nodes")
            return self
        if level is not None and level not in range(-50, 11, 5):
            raise ValueError(f"input_range = {level:g}: take -50 to 10 dBm, in steps of 5")
        if self.trigger_input > 1:
            raise ValueError(f"trigger_input = {self.trigger_input}: take 0 for input A, or 1 for input B")
        if self.unaveraged != 1:
            raise ValueError("unaveraged is for the UHFQA alone: remove it")
        if self.center_frequency is not None and self.center_frequency < 5e8 and self.input_path != "lf":
            raise ValueError(f'center_frequency = {self.center_frequency:g} Hz needs input_path = "lf"')
        return self
