"""What a device's firmware has reported during a repetition."""

import re

from labgme.shots import BadBlock

#: LabOne Q's error for what a device's firmware has reported begins so. Each further line is one report.
_FIRMWARE_HEADING = "Error(s) happened on device(s)"


def firmware_report(error: Exception) -> BadBlock | None:
    """The spoilt repetition that an error of `session.run` stands for, or None if it is of another kind."""
    heading, _, reports = str(error).partition("\n")
    if not heading.startswith(_FIRMWARE_HEADING):
        return None
    reports = "; ".join(reports.splitlines())
    if re.search("hold.?off", reports, re.IGNORECASE):
        return BadBlock("holdoff", f"{reports}; leave more time between acquisitions")
    return BadBlock("failed", reports)
