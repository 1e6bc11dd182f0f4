"""`python -m labgme` is the `labgme` command."""

from labgme.cli import program

program()
