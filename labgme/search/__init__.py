"""What to bet on, and how much. A fault in here can cost shots, but cannot give a false certificate."""
