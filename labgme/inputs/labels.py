"""Pauli labels as tables spell them: signed, with underscores, or with qubits that count from 1."""

import re
from collections.abc import Sequence

from labgme.errors import InputError
from labgme.formats.text import located, quoted, trimmed
from labgme.inputs.scope import PAULI_ONLY, is_rotated_setting
from labgme.theory.numbering import own_label
from labgme.theory.target import Target

_LABEL = re.compile(r"[+-]?(?:[IXYZ]+|(?:[IXYZ][0-9]{1,6})+)")
# X(0), X(q(0)) and Xq[0]
_BRACKETED = re.compile(r"([IXYZ])(?:\(|\(Q\(|Q\[)([0-9]+)(?:\)\)?|\])")
_INDEX = re.compile(r"[0-9]+")


def _plain(text: str) -> str:
    """`X_0 Z_1` gives `X0Z1`, as do the spellings of PennyLane, Cirq and pytket. Stim's `+XZ_` gives `+XZI`."""
    text = re.sub(r"[\s*@⊗<>⟨⟩]", "", trimmed(text)).upper()
    text = _BRACKETED.sub(r"\1\2", text)
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].replace(",", "")
    return text.replace("_", "" if _INDEX.search(text) else "I")


def is_label(text: str) -> bool:
    """Whether `text` is spelt like a Pauli string."""
    return bool(_LABEL.fullmatch(_plain(text)))


def signed_labels(
    written: Sequence[tuple[str, str]], target: Target, *, qiskit_order: bool, notes: list[str]
) -> list[tuple[int, str]]:
    """The sign and the canonical label, in the target's own numbers, for each (place, text)."""
    plain = [_plain(text) for _, text in written]
    for (place, text), label in zip(written, plain, strict=True):
        if not _LABEL.fullmatch(label) and is_rotated_setting(text):
            raise InputError(f"{place}: {quoted(text)} is no Pauli string: {PAULI_ONLY}, and so no parity scans")
        if not _LABEL.fullmatch(label):
            raise InputError(
                f"{place}: unknown label {quoted(text)}: write a Pauli string such as Z0X1Z2 or ZXZI, "
                "and start a comment with #"
            )
    named = {int(index) for label in plain for index in _INDEX.findall(label)}
    if target.own_numbers:
        if not all(map(_INDEX.search, plain)):
            notes.append("dense labels take the vertices in the order of their numbers")
    elif named == set(range(1, target.modes + 1)):
        notes.append("the labels count qubits from 1, so qubit 1 is taken as vertex 0, and so on")
        plain = [_INDEX.sub(lambda index: str(int(index[0]) - 1), label) for label in plain]
    labels = []
    for (place, _), label in zip(written, plain, strict=True):
        with located(place):
            sign = -1 if label[0] == "-" else 1
            labels.append((sign, own_label(label.lstrip("+-"), target, qiskit_order=qiskit_order)))
    return labels


def refuse_repeats(places: Sequence[str], labels: Sequence[str]) -> None:
    """Raise an `InputError` if two places hold the same operator."""
    seen: dict[str, str] = {}
    for place, label in zip(places, labels, strict=True):
        if label in seen:
            raise InputError(f"{seen[label]} and {place} both give {label or 'the identity'}: keep one, or merge them")
        seen[label] = place
