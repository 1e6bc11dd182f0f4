"""How the analysers show that an input has clipped, whether labgme or LabOne Q drives them."""

from collections.abc import Callable, Iterable, Mapping

#: The status flags of a UHFQA, and their bits for an overflow of either input and for lost samples.
UHF_FLAGS = "status/flags/binary"
UHF_OVERFLOW = 0b11
UHF_SAMPLE_LOSS = 1 << 11


class OverrangeCounters:
    """The counters of an SHF's inputs. Each is a running total or covers the last 200 ms: the vendor's sources differ.

    A count that stands still means no clipping in the first case, and constant clipping in the second. Only a running
    total stays above 0 while the input is off, which tells the two apart.

    `read` gives the present counts by path. `read_without_input` gives them after the inputs have been off for
    `time_to_forget`, and switches the inputs back.
    """

    def __init__(
        self, read: Callable[[], Mapping[str, int]], read_without_input: Callable[[], Mapping[str, int]]
    ) -> None:
        self._read = read
        self._read_without_input = read_without_input
        #: Whether the counts are running totals, or None while none has been seen above 0.
        self.running_total: bool | None = None
        self._totals: Mapping[str, int] = {}

    def forget(self) -> None:
        """Set the overranges until now aside. No block may be under way or held back."""
        if self.running_total is None and any(self._read().values()):
            self.running_total = any(self._read_without_input().values())
        if self.running_total:
            self._totals = self._read()

    def show_clipping(self, path: str, counts: Iterable[int]) -> bool:
        """Whether these values, which a counter has had since `forget`, show that its input has clipped."""
        unclipped = self._totals[path] if self.running_total else 0
        return any(count != unclipped for count in counts)
