"""Counts of bitstrings, from the way they are written to the outcomes of each setting."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from labgme.errors import InputError
from labgme.formats.table import Table, has_columns
from labgme.formats.text import folded, located, number_in, quoted
from labgme.inputs.labels import signed_labels
from labgme.inputs.outcomes import Outcomes
from labgme.theory.group import Group
from labgme.theory.numbering import inward
from labgme.theory.target import Target

MAX_SETTINGS = 10_000  # every setting is matched against the graph's stabilizers, so this bounds the time

#: Where qubit 0 stands in an outcome. The first bit of a number is its highest.
BitOrder: TypeAlias = Literal["first", "last"]
_Notation: TypeAlias = Literal["bits", "eigenvalues", "decimal"]

_JOB_COLUMNS = {"job", "jobid", "run", "batch"}
_HEX = re.compile(r"0x[0-9a-f]+", re.IGNORECASE)
_DECIMAL = re.compile(r"0|[1-9][0-9]{0,700}")
_BEYOND_BINARY = re.compile("[2-9]")
_NUMPY_OR_FRACTION = re.compile(r"np\.\w+|\.0*(?![0-9])")
_PUNCTUATION = str.maketrans("", "", "()[],+' ")
_UNLIKELY_TO_REPEAT = 4  # two real jobs with this many outcomes hardly ever agree in all counts


class Count(NamedTuple):
    """One outcome and its number of shots, as written."""

    place: str
    outcome: str
    shots: str


class Job(NamedTuple):
    """The counts of one run of one setting."""

    setting: str
    counts: list[Count]
    #: Whether the outcomes were cells of a text table, which may have been through a spreadsheet.
    from_cells: bool = False


def are_counts(names: list[str]) -> bool:
    """Whether these are the columns of a table of counts."""
    return has_columns(names, "setting", "bitstring", "count")


def jobs_of_table(table: Table) -> list[Job]:
    """The rows of the columns setting, bitstring and count, by setting and by the column job if there is one."""
    setting, outcome, shots = (table.column(role) or 0 for role in ("setting", "bitstring", "count"))
    job_columns = [at for at, name in enumerate(table.header) if folded(name) in _JOB_COLUMNS]
    jobs: dict[tuple[str, ...], Job] = {}
    for place, cells in table.rows:
        key = cells[setting].upper(), *(cells[at] for at in job_columns)
        jobs.setdefault(key, Job(cells[setting], [], True)).counts.append(Count(place, cells[outcome], cells[shots]))
    return list(jobs.values())


def pooled_outcomes(
    jobs: list[Job], target: Target, notes: list[str], *, qiskit_order: bool, bit_order: BitOrder | None
) -> list[Outcomes]:
    """The outcomes of each setting that has shots, over all its jobs."""
    notation = _notation(jobs)
    step = -1 if is_reversed(qiskit_order, bit_order) else 1
    by_setting: dict[str, list[dict[str, int]]] = defaultdict(list)
    for job, setting in zip(jobs, _settings(jobs, target, qiskit_order, notes), strict=True):
        counts = _counts(job, target.modes, notation)
        if len(counts) >= _UNLIKELY_TO_REPEAT and counts in by_setting[setting]:
            notes.append(f"two jobs of {quoted(job.setting)} have the same counts; if one is a copy, remove it")
        by_setting[setting].append(counts)
    pooled = []
    for setting, tables in by_setting.items():
        digits = np.frombuffer("".join(bits for table in tables for bits in table).encode(), np.uint8)
        columns = np.ascontiguousarray(digits.reshape(-1, target.modes).T[::step] == ord("1"))
        pooled.append(Outcomes(setting, columns, np.array([n for table in tables for n in table.values()], np.int64)))
    are_numbers = notation == "decimal" or any(_HEX.fullmatch(c.outcome) for job in jobs for c in job.counts)
    if are_numbers and not (qiskit_order or bit_order):
        _refuse_if_order_matters(pooled, target)
    return [outcomes for outcomes in pooled if outcomes.shots]


def is_reversed(qiskit_order: bool, bit_order: BitOrder | None) -> bool:
    """Whether qubit 0 is the last bit of an outcome."""
    return bit_order == "last" if bit_order else qiskit_order


def _settings(jobs: list[Job], target: Target, qiskit_order: bool, notes: list[str]) -> list[str]:
    """Each job's setting as a canonical label."""
    if len(jobs) > MAX_SETTINGS:
        raise InputError(f"has more than the limit of {MAX_SETTINGS:,} settings or jobs: keep those of stabilizers")
    written = [(job.counts[0].place, job.setting) for job in jobs]
    labels = signed_labels(written, target, qiskit_order=qiskit_order, notes=notes)
    for (place, text), (sign, _) in zip(written, labels, strict=True):
        if sign < 0:
            raise InputError(f"{place}: the setting {quoted(text)} has a sign: give only the measured letters")
    return [inward(label, target) for _, label in labels]


def _notation(jobs: list[Job]) -> _Notation:
    """How the file writes outcomes. A single one such as 11 or (1, 1) is ambiguous, so all are looked at."""
    outcomes = [count.outcome for job in jobs for count in job.counts]
    if any("-1" in outcome for outcome in outcomes):
        return "eigenvalues"
    # Bitstrings that a spreadsheet has turned into numbers have no digit beyond 1.
    if all(map(_DECIMAL.fullmatch, outcomes)) and any(map(_BEYOND_BINARY.search, outcomes)):
        return "decimal"
    return "bits"


def _counts(job: Job, modes: int, notation: _Notation) -> dict[str, int]:
    counts: dict[str, int] = {}
    for place, outcome, shots in job.counts:
        with located(place):
            bits = _bits(outcome, modes, notation, job.from_cells)
            if bits in counts:
                remedy = "keep one, or tell the jobs apart in a column job" if job.from_cells else "keep one"
                raise InputError(f"{quoted(job.setting)} has the outcome {quoted(outcome)} twice: {remedy}")
            counts[bits] = _whole_number(shots)
    return counts


def _bits(text: str, modes: int, notation: _Notation, from_cell: bool) -> str:
    """The outcome as a string of 0 and 1, in the order in which it is written."""
    if notation == "decimal" or _HEX.fullmatch(text):
        if int(text, 0) >> modes:
            raise InputError(f"the outcome {quoted(text)} needs more than {modes} bits: keep only the graph's qubits")
        return f"{int(text, 0):0{modes}b}"
    bits = _NUMPY_OR_FRACTION.sub("", text.removeprefix("0b")).translate(_PUNCTUATION)
    bits = bits.replace("True", "1").replace("False", "0")
    if notation == "eigenvalues":
        if "0" in bits:
            raise InputError(f"{quoted(text)} has a 0, though other outcomes have -1: give bits or eigenvalues")
        bits = bits.replace("1", "0").replace("-0", "1")
    if len(bits) == modes and not bits.strip("01"):
        return bits
    if from_cell and len(bits) < modes and text.isdigit():
        remedy = "keep the column as text, since spreadsheets drop leading zeros"
    elif len(bits) > modes and not bits.strip("01"):
        remedy = f"it has {len(bits)}, so keep only the bits of the graph's qubits"
    else:
        remedy = "write one 0 or 1 for each vertex of the graph"
    raise InputError(f"{quoted(text)} is not a string of {modes} bits: {remedy}")


def _whole_number(text: str) -> int:
    number = number_in(re.sub(r"(?<=\d)[ '_](?=\d{3})", "", text))
    # 1.000 is one shot or a thousand, and 1,480 may be a mitigated count.
    if re.fullmatch(r"[1-9]\d*[.,]\d{3}", text):
        raise InputError(f"{quoted(text)} is not a count: give whole numbers of shots without thousands separators")
    if number is None or not 0 <= number < 10**12 or number % 1:
        raise InputError(
            f"{quoted(text)} is not a count: give whole numbers of raw shots, not probabilities or mitigated counts"
        )
    return int(number)


def _refuse_if_order_matters(pooled: list[Outcomes], target: Target) -> None:
    group = Group(target)
    for outcomes in pooled:
        mirrored = replace(outcomes, bits=outcomes.bits[::-1])
        labels = (group.term(subset).label for subset in group.measured_by(outcomes.setting))
        if any((outcomes.is_minus(label) != mirrored.is_minus(label)).any() for label in labels):
            raise InputError(
                "the outcomes are numbers, which leave the bit order in doubt: add --bit-order first if qubit 0 is "
                "the highest bit, as in Cirq, or --bit-order last if it is the lowest, as in Qiskit; "
                "--qiskit-order also reads the settings from the right"
            )
