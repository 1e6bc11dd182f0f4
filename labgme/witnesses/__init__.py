"""Linear witnesses on the deficits d = 1 - s of a target's terms. docs/proofs.md proves each kind."""
