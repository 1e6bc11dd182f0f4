"""One text, saved in the ways that people and their programs save it."""

from pathlib import Path

import pytest

from labgme import InputError

SAVED_AS = {
    "plain": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: ("# Kühlung 10 µK\n" + text).encode("cp1252"),
    "shift-jis": lambda text: ("# 測定表\n" + text).encode("cp932"),
    "windows lines": lambda text: text.replace("\n", "\r\n").encode(),
    "doubled returns": lambda text: text.replace("\n", "\r\r\n").encode(),
    "old mac lines": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "code fence": lambda text: f"```text\n{text}\n```\n".encode(),
}


def written(content, name="input"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def assert_refused(read, words):
    """`read` raises an `InputError` of one short line that matches `words`."""
    with pytest.raises(InputError, match=words) as caught:
        read()
    assert "\n" not in str(caught.value)
    assert len(str(caught.value)) < 400
