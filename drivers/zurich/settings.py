"""Where the driver is entered: settings that build their source. The keys are in `table`, which the driver reads."""

from typing import Any

from labgme.drivers.zurich.source import ZurichSource
from labgme.drivers.zurich.table import AnalyserTable, Mode, Pulse
from labgme.theory.target import Target

__all__ = ["Mode", "Pulse", "ZurichSettings"]


class ZurichSettings(AnalyserTable):
    """The `[source]` table of an SHFQA, SHFQC or UHFQA. docs/instruments.md explains its keys."""

    def build(self, target: Target, session: Any = None) -> ZurichSource:
        """The source for `target`. It shares `session`, a `zhinst.toolkit.Session`, or else opens its own."""
        return ZurichSource(self, target.modes, session)
