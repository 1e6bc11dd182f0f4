"""The verdict of a run so far, and its wording."""
