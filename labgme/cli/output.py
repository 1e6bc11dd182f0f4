"""How commands print."""

import json

from rich.console import Console


def print_json(value: object) -> None:
    """Print strict JSON."""
    print(json.dumps(value, indent=2, allow_nan=False))


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and which does not fold lines when piped."""
    screen = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = 10_000
    return screen


def verdict_words(certified_k: int | None) -> str:
    """`certified_k` as a person says it."""
    if certified_k is None:
        return "undecided"
    return "GME" if certified_k == 2 else f"{certified_k}-inseparable"
