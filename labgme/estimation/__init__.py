"""From moment sums to Pauli values, checked assumptions and a verdict."""
