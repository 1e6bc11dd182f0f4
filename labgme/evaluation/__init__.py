"""The verdict on a finished table of Pauli values, from any platform."""
