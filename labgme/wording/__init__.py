"""The findings of a run in words and HTML, the same in every view."""
