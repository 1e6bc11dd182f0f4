"""What a run sets out to measure and to test: the user's settings, worked out for a target."""
