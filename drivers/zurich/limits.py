"""What a device can do, from the vendor's node documentation and source code."""

from dataclasses import dataclass

MAX_WINDOW = 4096  # samples: the longest integration window without option LRT
MIN_WAIT = 32  # samples: the shortest wait of the sequencer
_DELAY_STEP = 4  # samples: the step of the integration delay on every model
MAX_UHF_DELAY = 1020  # samples: the longest integration delay of a UHFQA


@dataclass(frozen=True)
class Limits:
    """The sample rate in hertz, the sequencer's step in samples, and the sizes of the readout."""

    rate: float
    grid: int
    channels: int
    #: Complex results per `startQA`. The UHFQA's ten units are real, so they count as five.
    units: int
    #: Results per unit and block.
    results: int
    #: The least samples from one `startQA` to the next.
    call_spacing: int = 0
    #: The least samples from a `startQA` to the opening of its window. Each call is made early by as much.
    delay: int = 0


def delay_samples(seconds: float, limits: Limits) -> int:
    """The nearest integration delay that the device can take."""
    return _DELAY_STEP * round(seconds * limits.rate / _DELAY_STEP)


#: The largest model of each family. PycQED gives 444 ns as the UHFQA's least spacing; an SHF documents none.
LARGEST = {
    "shfqa": Limits(2e9, 16, 4, 16, 2**19),
    "shfqc": Limits(2e9, 16, 1, 16, 2**19),
    "uhfqa": Limits(1.8e9, 8, 1, 5, 2**20, call_spacing=800),
}
