"""Pauli labels. The canonical form is sparse and ascending: `Z0X1Z2`."""

import re
from collections.abc import Mapping

from labgme.errors import InputError

_SPARSE = re.compile(r"(?:[IXYZ][0-9]{1,6})+")
_DENSE = re.compile(r"[IXYZ]+")
_FACTOR = re.compile(r"([IXYZ])([0-9]+)")


def label_of(letters: Mapping[int, str]) -> str:
    """The canonical label of `{mode: letter}`; the identity's is empty."""
    return "".join(f"{letter}{mode}" for mode, letter in sorted(letters.items()) if letter != "I")


def letters_of(label: str) -> dict[int, str]:
    """`{mode: letter}` of a canonical label."""
    return {int(mode): letter for letter, mode in _FACTOR.findall(label)}


def parse_label(text: str, modes: int, *, qiskit_order: bool = False) -> str:
    """The canonical label of a sparse (`X1 Z0`) or dense (`ZXII`) one.

    A dense label has qubit 0 first, or last with `qiskit_order`.
    """
    compact = re.sub(r"[\s*]", "", text).upper()
    if _DENSE.fullmatch(compact):
        if len(compact) != modes:
            raise InputError(f"label {text!r} has {len(compact)} letters but the graph has {modes} vertices")
        return label_of(dict(enumerate(compact[::-1] if qiskit_order else compact)))
    if not _SPARSE.fullmatch(compact):
        raise InputError(f"unknown label {text!r}: write a Pauli string such as Z0X1Z2 or ZXZI")
    letters = letters_of(compact)
    if len(letters) < len(_FACTOR.findall(compact)):
        raise InputError(f"label {text!r} names a qubit twice: give each qubit one letter")
    if max(letters) >= modes:
        raise InputError(f"label {text!r} names qubit {max(letters)}, but the vertices are 0 to {modes - 1}")
    return label_of(letters)
