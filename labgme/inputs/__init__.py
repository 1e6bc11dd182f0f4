"""Readers for the files that users bring: tables, counts, edge lists, settings and recorded shots."""
