"""Witnesses as plain data."""
