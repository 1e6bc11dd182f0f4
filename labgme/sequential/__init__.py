"""The sequential test: from values to evidence that holds however often it is looked at."""
