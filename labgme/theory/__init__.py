"""Graphs, stabilizer terms and the separability bounds of arXiv:2504.21076."""
