"""Single shots from LabOne Q, screened as those of the native driver are. Nothing here imports LabOne Q until used."""

from labgme.drivers.laboneq.given import LabOneQ
from labgme.drivers.laboneq.source import LabOneQSource

__all__ = ["LabOneQ", "LabOneQSource"]
