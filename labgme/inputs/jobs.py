"""Counts and shots in JSON, as Qiskit, Cirq, PennyLane, pytket and Braket save them."""

import base64
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.table import NAMES, has_columns
from labgme.formats.text import folded, located, quoted, trimmed
from labgme.inputs.counts import Count, Job
from labgme.inputs.labels import is_label

#: The outcomes of one job as written, each with its number of shots.
_Tally: TypeAlias = list[tuple[Any, Any]]

MAX_DEPTH = 8  # levels of JSON that are searched for tables and outcomes, so that the search in a wrong file ends
_MAX_ARRAY_BYTES = 2**27  # a small compressed array could otherwise unpack to fill the memory
_BITS = (0, 1, -1, "0", "1")
_OUTCOME = re.compile(r"[-+(\[0-9]")
_SHOT = re.compile(r"0x[0-9a-f]+|(?:0b)?[01][01 ]+")
# Where a job keeps its outcomes. It may have several of these for the same shots, so only the first is read.
_HOLDERS = [
    *("counts", "count", "measurementcounts", "histogram", "memory", "bitstrings", "samples", "shots"),
    *("measurements", "records", "fields", "data", "result", "results", "pubresults", "measurementprobabilities"),
]
_REGISTERS = {"measurements", "records", "fields"}  # these may hold one entry per classical register
_METADATA = {"header", "metadata", "circuitmetadata"}


def jobs_in(node: Any, beside: list[str]) -> list[Job]:
    """The jobs of a node that maps settings to outcomes, or that lists jobs which name their setting.

    Keys that are passed over are added to `beside`.
    """
    entries, others = _by_setting(node)
    found = []
    for setting, entry in entries:
        with located(f"setting {quoted(setting)}"):
            found.append((setting, _tallies(entry)))
    if not any(tallies for _, tallies in found):
        return []
    for number, (setting, tallies) in enumerate(found, 1):
        if not setting:
            raise InputError(f"job {number} names no setting, though others do: add it, or remove the job")
        if not tallies:
            raise InputError(f"{quoted(setting)} has no counts, though others do: give all values, or all counts")
    beside += others
    return [_job(setting, tally) for setting, tallies in found for tally in tallies]


def holds_counts(node: Any) -> bool:
    """Whether `node` holds outcomes, with or without their setting."""
    return bool(_tallies(node))


def unwrapped(node: Any) -> Any:
    """An array, or what Qiskit's RuntimeEncoder has wrapped, as plain data. Anything else stays as it is."""
    if isinstance(node, np.ndarray):
        return node.tolist()
    if not (isinstance(node, dict) and node.keys() == {"__type__", "__value__"}):
        return node
    if node["__type__"] != "ndarray" or not isinstance(node["__value__"], str):
        return node["__value__"]
    with _unpacking("Qiskit"):
        saved = zlib.decompressobj().decompress(base64.b64decode(node["__value__"]), _MAX_ARRAY_BYTES)
        return np.load(io.BytesIO(saved), allow_pickle=False).tolist()


def _by_setting(node: Any) -> tuple[list[tuple[str, Any]], list[str]]:
    """Each setting with what may be its outcomes, and the keys that are no settings."""
    if setting := _setting_of(node):
        return [(setting, node)], []
    if isinstance(node, list):
        jobs = [(_setting_of(item), item) for item in node]
        return jobs if any(setting for setting, _ in jobs) else [], []
    if not isinstance(node, dict):
        return [], []
    settings, counts = _member(node, NAMES["setting"]), _member(node, NAMES["count"])
    if isinstance(settings, list) and isinstance(counts, list) and _tallies(counts):
        if len(counts) != len(settings):
            raise InputError(f"has {len(settings)} settings but {len(counts)} sets of counts: give one for each")
        return list(zip(map(str, settings), counts, strict=True)), []
    if all(map(_setting_of, node.values())) and not any(map(is_label, node)):
        return [(_setting_of(job), job) for job in node.values()], []
    return [(key, node[key]) for key in node if is_label(key)], [key for key in node if not is_label(key)]


def _job(setting: str, tally: _Tally) -> Job:
    place = f"setting {quoted(setting)}"
    return Job(setting, [Count(place, trimmed(str(outcome)), str(shots)) for outcome, shots in tally])


def _member(node: Json, names: Iterable[str]) -> Any:
    return next((unwrapped(value) for name, value in node.items() if folded(name) in names), None)


def _setting_of(job: Any, depth: int = 0) -> str:
    """The setting that a job names in a key of its own, in its metadata or as its circuit's name; else nothing."""
    job = unwrapped(job)
    if not isinstance(job, dict) or depth > MAX_DEPTH:
        return ""
    if isinstance(setting := _member(job, NAMES["setting"]), str):
        return setting
    inner = (_setting_of(value, depth + 1) for key, value in job.items() if folded(key) in _METADATA)
    name = _member(job, {"name"})
    return next(filter(None, inner), name if isinstance(name, str) and is_label(name) else "")


def _tallies(entry: Any, depth: int = 0) -> list[_Tally]:
    """The tally of each job in what a setting maps to; none if it holds no outcomes."""
    entry = unwrapped(entry)
    if not entry or not isinstance(entry, dict | list) or depth > MAX_DEPTH:
        return []
    if isinstance(entry, list):
        return _listed_tallies(entry, depth)
    is_flat = not any(isinstance(value, dict | list) for value in entry.values())
    if is_flat and any(_OUTCOME.match(str(key)) for key in entry):
        return [list(entry.items())]
    if (shots := _packed_shots(entry)) is not None:
        return [list(Counter(shots).items())] if shots else []
    if has_columns(list(entry), "value"):
        return []
    _check_columns(entry)
    for holder in _HOLDERS:
        inner = _member(entry, {holder})
        if holder in _REGISTERS and isinstance(inner, dict):
            if len(inner) > 1:
                raise InputError(
                    f"has {len(inner)} registers or measurement keys, which leaves the bit order in doubt: "
                    "measure all qubits into one"
                )
            inner = next(iter(inner.values()), None)
        if tallies := _tallies(inner, depth + 1):
            return tallies
    return []


def _listed_tallies(items: list[Any], depth: int) -> list[_Tally]:
    """A list holds shots, pytket's counts, or several jobs."""
    if all(isinstance(item, str) and _SHOT.fullmatch(item) for item in items):
        return [list(Counter(items).items())]
    if all(isinstance(item, list) and item and item[0] in _BITS for item in items):
        return [list(Counter(",".join(map(str, shot)) for shot in items).items())]
    if all(isinstance(item, dict) and item.keys() == {"outcome", "count"} for item in items):
        with _unpacking("pytket"):
            return [[(_only_shot(item["outcome"]), item["count"]) for item in items]]
    jobs = [_tallies(item, depth + 1) for item in items]
    return [tally for tallies in jobs for tally in tallies] if all(jobs) else []


def _only_shot(outcome: Any) -> Any:
    [shot] = (_packed_shots(outcome) or []) if isinstance(outcome, dict) else [outcome]
    return shot


def _check_columns(job: Json) -> None:
    """Braket and pytket list the qubits or bits that the columns of the shots belong to."""
    columns = _member(job, {"measuredqubits", "bits"})
    if isinstance(columns, list) and all(isinstance(column, int | list) for column in columns):
        with _unpacking("pytket"):
            rising = columns == sorted(columns)
        if not rising:
            raise InputError("the qubits were not read in rising order, which leaves the bit order in doubt: sort them")


def _packed_shots(entry: Json) -> list[str] | None:
    """The shots of an SDK's array of packed bits; None if `entry` is none."""
    if entry.keys() >= {"array", "num_bits"}:  # a BitArray has a big-endian number per shot
        with _unpacking("Qiskit"):
            return [f"0x{bytes(shot).hex()}" for shot in _rows_of_bytes(unwrapped(entry["array"])).tolist()]
    if entry.keys() >= {"array", "width"}:
        with _unpacking("pytket"):
            return _as_text(np.unpackbits(_rows_of_bytes(entry["array"]), axis=1)[:, : entry["width"]])
    if entry.keys() >= {"packed_digits", "binary", "shape"}:
        with _unpacking("Cirq"):
            shots, *repeats, width = entry["shape"]
            if not entry["binary"] or repeats not in ([], [1]):
                raise ValueError("a shot must measure each qubit once, as 0 or 1")
            bits = np.unpackbits(np.frombuffer(bytes.fromhex(entry["packed_digits"]), np.uint8))
            return _as_text(bits[: shots * width].reshape(shots, width))
    return None


def _rows_of_bytes(rows: Any) -> NDArray[np.uint8]:
    array = np.array(rows, np.uint8)
    if array.ndim != 2:
        raise ValueError("it must hold one circuit's shots, and no sweep")
    return array


def _as_text(bits: NDArray[np.uint8]) -> list[str]:
    return [shot.tobytes().decode() for shot in bits + np.uint8(ord("0"))]


@contextmanager
def _unpacking(sdk: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, EOFError, MemoryError, zlib.error) as error:
        raise InputError(f"{sdk}'s data cannot be unpacked ({error!s:.80}): save it again, or save counts") from None
