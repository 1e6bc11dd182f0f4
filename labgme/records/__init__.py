"""The lab's database of runs. `save` stores the result of an embedded `Certifier`."""

from labgme.records.embedded import save

__all__ = ["save"]
