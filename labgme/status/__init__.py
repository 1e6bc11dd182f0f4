"""What an analysis has found, as data, and why a run is slow or undecided."""
