"""Searches for separable light with second photons that would violate a witness. A search is no proof."""
