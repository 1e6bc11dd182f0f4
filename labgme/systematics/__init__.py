"""What the values say about the assumptions behind a certificate."""
