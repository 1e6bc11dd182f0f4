"""Keep the results of slow searches on disk, for the next run or plan.

A search depends on nothing but its inputs and labgme's code, so a file is named by a digest of both. With or without
the files, a run gives the same numbers. A file that is damaged or cannot be written costs only time.

A file holds a witness's inequalities, and the kernel works out their bounds afresh. A guard has no proof, so every
witness is `rechecked` before a run bets on it.
"""

import hashlib
import os
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import platformdirs
import scipy

from labgme import __version__
from labgme._activity import doing
from labgme._types import Floats
from labgme.formats.atomic import write_atomically
from labgme.guards.lowest import confirmed
from labgme.proof.claims import Claim
from labgme.proof.observables import Observable
from labgme.proof.witness import GuardKind, Witness
from labgme.search.expectation import useful
from labgme.theory.target import Target
from labgme.witnesses.witness import Part, proof_of, witness_of

#: A search that is over sooner than this is not worth a file.
_WORTH_SAVING_SECONDS = 0.05
#: So many files are kept, those that were used last. Each has a megabyte at most.
_MOST_FILES = 300
#: The packages whose code decides what a search finds.
_SEARCH_CODE = ("search", "guards", "proof", "theory", "witnesses")


class Found(NamedTuple):
    """A witness, and separable points from which a search for a similar state can start."""

    witness: Witness | None
    points: Floats = np.zeros((0, 0))


def saved_search(
    search: Callable[[], Found], target: Target, claim: Claim, measured: Collection[Observable], *inputs: object
) -> Found:
    """What `search` finds, from a file if there is one. `inputs` are all else that it depends on."""
    name = _digest(_code_digest(), target.edges, target.frame, claim, list(measured), *inputs)
    file = _folder() / f"{name.hex()}.witness"
    with suppress(Exception):  # Damaged files raise errors of any type.
        return _read(file, name, target, claim, measured)
    began = time.monotonic()
    with doing(f"searching for a witness of {claim.words}"):
        found = search()
    if time.monotonic() - began >= _WORTH_SAVING_SECONDS:
        with suppress(OSError):
            _write(file, name, found)
    return found


def rechecked(witness: Witness | None, guard: GuardKind | None) -> Witness | None:
    """A new witness may come from a file. Its guard has no proof, so this process must have searched it too."""
    if witness is None or (witness.guard and witness.guard.kind) != guard:
        return None
    return useful(confirmed(witness))


def _folder() -> Path:
    chosen = os.environ.get("LABGME_WITNESSES")
    return Path(chosen) if chosen else platformdirs.user_cache_path("labgme", appauthor=False) / "witnesses"


def _read(file: Path, name: bytes, target: Target, claim: Claim, measured: Collection[Observable]) -> Found:
    checksum, content = msgpack.unpackb(file.read_bytes())
    if checksum != _digest(name, content):
        raise ValueError("the file is damaged, or belongs to another search")
    proof, shape, points = msgpack.unpackb(content)
    witness = None if proof is None else witness_of(target, claim, map(Part.from_json, proof), measured)
    if witness is not None and not witness.bound > 0:
        raise ValueError("the file's inequalities prove nothing")
    with suppress(OSError):
        file.touch()
    return Found(witness, np.frombuffer(points, "<f8").reshape(shape))


def _write(file: Path, name: bytes, found: Found) -> None:
    proof = found.witness and proof_of(found.witness)
    content = msgpack.packb([proof, found.points.shape, found.points.astype("<f8").tobytes()])
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, msgpack.packb([_digest(name, content), content]))
    for unused in sorted(file.parent.glob("*.witness"), key=lambda other: other.stat().st_mtime)[:-_MOST_FILES]:
        unused.unlink()


def _digest(*parts: object) -> bytes:
    """Arrays and bytes count with every bit, and other values by their `repr`, which is exact for floats."""
    digest = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else part
        digest.update(hashlib.sha256(data if isinstance(data, bytes) else repr(data).encode()).digest())
    return digest.digest()


@cache
def _code_digest() -> bytes:
    root = Path(__file__).parents[1]
    sources = (file.read_bytes() for package in _SEARCH_CODE for file in sorted((root / package).glob("*.py")))
    return _digest(__version__, np.__version__, scipy.__version__, *sources)
