"""How commands print."""

import codecs
import io
import json
import re
import sys
import textwrap
import unicodedata
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_SPELLED = "labgme-spelled"
_ASCII = {"±": "+/-", "†": "+", "²": "^2", "⁴": "^4", "×": "x", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "…": "..."}
_ASCII |= {"√": "sqrt ", "µ": "u", "α": "alpha", "γ": "gamma", "η": "eta", "π": "pi", "σ": "sigma", "°": " deg"}
#: A command in backticks, a setting with its value, or an option with its value.
_TO_PASTE = re.compile(r"`[^`]*`|[\w.]+ = (\[[^\]]*\]|\S+)|--[\w-]+ \S+")


def _spell(error: UnicodeError) -> tuple[str, int]:
    """A symbol in ASCII, a letter without its accent, and anything else as an escape."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    plain = _ASCII.get(character) or unicodedata.normalize("NFD", character)[0]
    return plain if plain.isascii() else ascii(character)[1:-1], error.start + 1


codecs.register_error(_SPELLED, _spell)


def survive_any_encoding() -> None:
    """Make the standard streams spell out what their encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELLED)


class _Screen(Console):
    """A console that replaces symbols which its encoding lacks before the layout, so that columns still line up."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(text.encode(self.encoding, _SPELLED).decode(self.encoding), **options)


def plain_table(*headings: str) -> Table:
    """An empty table with these headings and no frame."""
    return Table(*headings, box=None, pad_edge=False)


def print_json(value: object) -> None:
    """Print strict JSON."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_advice(screen: Console, text: str, style: str) -> None:
    """Print a paragraph with no line break inside what is meant to be pasted."""
    glued = _TO_PASTE.sub(lambda found: found[0].replace(" ", "\0"), screen.render_str(text).plain)
    lines = textwrap.fill(glued, screen.width, break_long_words=False, break_on_hyphens=False)
    screen.print(lines.replace("\0", " "), style=style, soft_wrap=True)


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and which does not fold lines when piped."""
    screen = _Screen(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not screen.is_terminal:
        screen.width = 10_000
    return screen
