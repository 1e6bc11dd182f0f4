"""A run's analysis: the order in which values, bets and checks meet, and how all that is stored."""
