"""From moment sums to Pauli values with their errors."""
