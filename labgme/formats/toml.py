"""Settings files."""

import re
import tomllib
from typing import Any

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.text import UNKNOWN_CHARACTER, PathLike, located, quoted, read_text

MAX_MEGABYTES = 1  # settings are written by hand, so a larger file is the wrong one
#: Tables, parts of dotted keys and arrays together. The parser's memory grows as the square of a key's parts.
MAX_NESTING = 32
_TOO_DEEP = (
    f"is nested too deeply, beyond the limit of {MAX_NESTING} levels of tables, dotted keys and arrays: flatten it"
)

# A string that is never closed runs to the end of its line or of the file, so no text is scanned twice.
_TOKEN = re.compile(
    "|".join(
        [
            r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}',
            r"'''(?:[^']|'(?!''))*+'{0,5}",
            r'"(?:[^"\\\n]|\\.)*+"?',
            r"'[^'\n]*+'?",
            r"#.*",
            r"(?P<mark>[\[\]{}.,=\n])",
        ]
    )
)

# For a line that is not TOML: a pattern of a common mistake, and the advice for it.
_REMEDIES = {
    r"[“”„‘’]": 'use straight quotes (")',
    r"[\xa0\u200b\u202f\u2212\ufffd]": "retype it, since it holds a special space, minus sign or letter",
    r'"[^"]*\\': "put a Windows path in 'single quotes', or write it with /",
    r"=\s*[+-]?\d+,\d": "write numbers with a decimal point and no thousands separator, and lists in [ ]",
    r"(?i)=\s*(true|false|yes|no)\s*(#|$)": "write true or false, in lower case",
    r"=\s*[A-Za-z]": 'put text in "quotes"',
    r"^[^=\[]*$": "write key = value, or start a comment with #",
}


def read_toml(path: PathLike) -> Json:
    """The tables of a TOML file. Keys are folded to lower case, except inside `tags`."""
    with located(path):
        text = read_text(path, megabytes=MAX_MEGABYTES)
        _refuse_deep_text(text)
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explained(str(error), text)) from None
        except ValueError:
            raise InputError("holds an overlong number: correct it") from None
        return dict(_normalised(document, "", 0, fold=True))


def _refuse_deep_text(text: str) -> None:
    """Refuse a key or a bracket that is too deep by itself, before the parser pays for it."""
    brackets = dots = 0
    for token in _TOKEN.finditer(text):
        if mark := token["mark"]:
            brackets += (mark in "[{") - (mark in "]}")
            dots = dots + 1 if mark == "." else 0
            if max(brackets, dots + 1) > MAX_NESTING:
                line = text.count("\n", 0, token.start()) + 1
                raise InputError(f"line {line} {_TOO_DEEP}")


def _explained(message: str, text: str) -> str:
    reason, _, place = message.rpartition(" (at ")
    lines = text.split("\n")
    number = int(found[1]) if (found := re.match(r"line (\d+)", place)) else text.rstrip().count("\n") + 1
    line = lines[number - 1].strip(" \t")
    remedy = next((remedy for looks, remedy in _REMEDIES.items() if re.search(looks, line[:500])), "correct it")
    if reason.startswith("Cannot"):
        remedy = "give each key and table once"
    return f"line {number}: {quoted(line)} is not TOML ({reason:.100}): {remedy}"


def _normalised(value: Any, key: str, depth: int, *, fold: bool) -> Any:
    if depth > MAX_NESTING:
        raise InputError(f"{quoted(key)} {_TOO_DEEP}")
    if isinstance(value, str) and UNKNOWN_CHARACTER in value:
        raise InputError(f"{key}: {quoted(value)} is in an unknown code page: save the file as UTF-8")
    if isinstance(value, list):
        return [_normalised(item, key, depth + 1, fold=fold) for item in value]
    if not isinstance(value, dict):
        return value
    table: Json = {}
    for written, item in value.items():
        name = _normalised(written.lower() if fold else written, key, depth, fold=fold)
        inner = f"{key}.{name}".lstrip(".")
        if name in table:
            raise InputError(f"{quoted(inner)} is given twice, in different letter case: keep one")
        table[name] = _normalised(item, inner, depth + 1, fold=fold and name != "tags")
    return table
