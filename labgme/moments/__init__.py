"""From raw shots to sums of the moments that the terms need."""
