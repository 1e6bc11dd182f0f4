"""Sources of shots, and the VISA instruments that a run switches off."""
