"""Stabilizer values from bitstring counts per measurement setting."""

import re
from collections import defaultdict

import numpy as np

from labgme.errors import InputError
from labgme.formats.table import Table
from labgme.formats.text import number_in, quoted
from labgme.inputs.labels import signed_labels
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target

MAX_SETTINGS = 10_000


def pooled_counts(table: Table, target: Target, *, qiskit_order: bool, notes: list[str]) -> dict[str, tuple[int, int]]:
    """(shots with outcome +1, all shots) for each term of `target`, over all settings that hold the term.

    A setting holds a term if it has the term's letter on each of the term's qubits. Bit 0 is the eigenvalue +1, so
    the term's outcome is +1 where its qubits' bits have an even sum.
    """
    tallies: dict[str, tuple[int, int]] = {}
    terms = {term.label: letters_of(term.label) for term in target.terms}
    unused = 0
    for setting, outcomes in _by_setting(table, target.modes, qiskit_order, notes).items():
        letters = letters_of(setting).items()
        held = [label for label, wanted in terms.items() if wanted.items() <= letters]
        unused += not held
        bits = np.frombuffer("".join(outcomes).encode(), np.uint8).reshape(-1, target.modes) & 1
        counts = np.array(list(outcomes.values()), np.int64)
        for label in held:
            is_even = np.bitwise_xor.reduce(bits[:, list(terms[label])], axis=1) == 0
            plus, shots = tallies.get(label, (0, 0))
            tallies[label] = plus + int(counts[is_even].sum()), shots + int(counts.sum())
    tallies = {label: tallies[label] for label in terms if label in tallies and tallies[label][1]}
    if not tallies:
        raise InputError(
            f"no setting measures a term such as {target.terms[0].label}: check --graph and --qiskit-order"
        )
    if unused:
        notes.append(f"{unused} of the settings hold no term of the graph, and are not used")
    return tallies


def _by_setting(table: Table, modes: int, qiskit_order: bool, notes: list[str]) -> dict[str, dict[str, int]]:
    """{canonical setting: {bits with qubit 0 first: count}}."""
    columns = [table.column(role) or 0 for role in ("setting", "bitstring", "count")]
    places = {row.cells[columns[0]]: row.place for row in reversed(table.rows)}
    if len(places) > MAX_SETTINGS:
        raise InputError(f"has more than the limit of {MAX_SETTINGS:,} settings: keep those that hold a term")
    written = [(place, text) for text, place in places.items()]
    settings = dict(zip(places, signed_labels(written, modes, qiskit_order=qiskit_order, notes=notes), strict=True))
    grouped: dict[str, dict[str, int]] = defaultdict(dict)
    for place, cells in table.rows:
        text, outcome, count = (cells[column] for column in columns)
        sign, setting = settings[text]
        if sign < 0:
            raise InputError(
                f"{place}: the setting {quoted(text)} has a sign: give only the letters that were measured"
            )
        bits = _bits(place, outcome, modes)[:: -1 if qiskit_order else 1]
        if bits in grouped[setting]:
            raise InputError(
                f"{place}: {quoted(text)} has the outcome {quoted(outcome)} twice: keep one, or add them up"
            )
        grouped[setting][bits] = _count(place, count)
    return grouped


def _bits(place: str, text: str, modes: int) -> str:
    bits = text.replace(" ", "").removeprefix("0b")
    if len(bits) != modes or bits.strip("01"):
        raise InputError(
            f"{place}: {quoted(text)} is not a string of {modes} bits: write one 0 or 1 per qubit, "
            "and keep the column as text, since spreadsheets drop leading zeros"
        )
    return bits


def _count(place: str, text: str) -> int:
    number = number_in(re.sub(r"(?<=\d)[ '_](?=\d{3})", "", text))
    # 1.000 is one shot or a thousand, and 1,480 may be a mitigated count.
    if number is None or not 0 <= number < 10**12 or number % 1 or re.fullmatch(r"[1-9]\d*[.,]\d{3}", text):
        raise InputError(
            f"{place}: {quoted(text)} is not a count: give whole numbers of shots without thousands separators, "
            "not probabilities or mitigated counts"
        )
    return int(number)
