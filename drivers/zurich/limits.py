"""What a device can do, from the vendor's node documentation and source code."""

from dataclasses import dataclass, replace
from typing import Self

#: The longest integration window, and the shortest wait of the sequencer, in samples.
MAX_WINDOW = 4096
MIN_WAIT = 32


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

    def with_size(self, channels: int, units: int) -> Self:
        """The limits of one model of the family."""
        return replace(self, channels=channels, units=units)


#: The largest model of each family.
LARGEST = {
    "shfqa": Limits(2e9, 16, 4, 16, 2**19),
    "shfqc": Limits(2e9, 16, 1, 16, 2**19),
    "uhfqa": Limits(1.8e9, 8, 1, 5, 2**20),
}
