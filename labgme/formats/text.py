"""The one place where a user's file becomes text, JSON and numbers."""

import codecs
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeAlias

from labgme.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_LINES = 2_000_000  # every line becomes a Python string, so this bounds the memory where the file's size does not
#: Levels of lists and objects inside each other. The limit is far below what would exhaust Python's stack.
MAX_JSON_NESTING = 100
HEAD_BYTES = 400  # so much of a file's start tells its encoding
#: Stands for a character of a legacy code page. Which one is meant cannot be told from the file.
UNKNOWN_CHARACTER = "\ufffd"

# The byte-order mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
}
_NUMBER = re.compile(r"[+-]?([0-9]{1,40}[.,]?[0-9]{0,80}|[.,][0-9]{1,80})(e[+-]?[0-9]{1,3})?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2011", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
#: The start of a comment. A spreadsheet's errors, such as #DIV/0! and #N/A, are broken data and not comments.
COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"
_JSON_COMMENT = re.compile(r"^[ \t]*(?://|#).*", re.MULTILINE)
_NO_JSON_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name or `line 3`, in front of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quoted(text: object) -> str:
    """A user's text, short and on one line, for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:40]}...{text[-15:]}")


def read_text(path: PathLike, *, megabytes: int, lines: int = MAX_LINES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a legacy code page, with plain line ends."""
    limit = megabytes * 2**20
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit or len(data := file.read(limit + 1)) > limit
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)}): check the path") from None
    if too_large:
        raise InputError(f"is larger than the limit of {megabytes} MB: check that it is the right file")
    text = _decoded(data).replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("holds binary data: save it as plain text in UTF-8")
    if text.count("\n") > lines:
        raise InputError(f"has more than the limit of {lines:,} lines: check that it is the right file")
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    if not text.strip():
        raise InputError("is empty: check that it was saved")
    return text


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with these bytes. A legacy code page cannot be told, and counts as UTF-8."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    # In UTF-16, every second byte of plain letters and digits is zero.
    head = head[:HEAD_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decoded(data: bytes) -> str:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"is {kind}, not text: save it as plain text, such as CSV")
    encoding = encoding_of(data)
    try:
        return data.decode(encoding, "replace" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"is damaged or cut-off {encoding[:6]}: save it again as UTF-8") from None


def is_json(text: str) -> bool:
    """Whether `text` opens like a JSON object or a list of lists or objects."""
    return bool(re.match(r'\s*(\{\s*["\'}]|\[\s*[\[\]({])', _JSON_COMMENT.sub("", text[:100_000])))


def parse_json(text: str) -> Any:
    """JSON whose fractions are `Decimal`, so that their digits are known. A repeated key is refused."""
    text = _JSON_COMMENT.sub("", text)
    refuse_deep_json(text.encode("utf-8", "replace"))
    try:
        return json.loads(text, parse_float=Decimal, parse_constant=Decimal, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not JSON ({error.msg}): "
            "look for a spare comma, single quotes or a cut-off end, and save it as UTF-8"
        ) from None
    except (ValueError, ArithmeticError):
        raise InputError("holds an overlong number: check that it is the right file") from None


def refuse_deep_json(data: bytes) -> None:
    """Raise an `InputError` if JSON in UTF-8 is nested beyond the limit, without parsing it."""
    structure = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NO_JSON_STRUCTURE)
    brackets = re.sub(rb'"[^"]*"?', b"", structure.replace(b'""', b""))
    if any(depth > MAX_JSON_NESTING for depth in accumulate(1 if mark in b"[{" else -1 for mark in brackets)):
        raise InputError(
            f"is nested too deeply, beyond the limit of {MAX_JSON_NESTING} levels: check that it is the right file"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {quoted(key)} appears twice in one object: keep one")
    return members


def plain_signs(text: str) -> str:
    """`text` with plain digits, signs and spaces in place of typographic ones, and without invisible marks."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def trimmed(text: str) -> str:
    """`text` with plain digits and signs, and without padding, invisible marks or a spreadsheet's text guards."""
    text = plain_signs(text).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.strip("'")


def folded(name: str) -> str:
    """A column's or key's name without case, spaces and punctuation: `Std. Err` gives `stderr`."""
    return re.sub(r"[\s_.#\"-]", "", trimmed(name)).lower()


def number_in(text: str) -> Decimal | None:
    """The finite number written with a decimal point or comma, or None. There are no thousands separators."""
    if not _NUMBER.fullmatch(text):
        return None
    number = Decimal(text.replace(",", "."))
    return number if math.isfinite(number) else None
