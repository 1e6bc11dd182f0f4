"""Make a block of one `Results`, if its values are complete, fresh and in their places."""

from itertools import pairwise
from typing import Any

import numpy as np

from labgme._types import Complexes, Floats
from labgme.drivers.laboneq.handles import Handle, Roles
from labgme.drivers.zurich.slips import find_slip
from labgme.errors import InputError
from labgme.shots import BadBlock, Block, has_flat_run

_REMEMBERED = 2**18  # fingerprints that are kept, so that the memory does not grow with the run
#: The real part that LabOne Q's emulator gives to every result of integration unit 0, 1, and so on.
_EMULATOR_CONSTANTS = range(42, 42 + 16)
#: The noise that stands in for an emulator's constants, in photons.
_EMULATED_NOISE = 2.0


def is_results(item: object) -> bool:
    """Whether an item is one of LabOne Q's `Results`."""
    return hasattr(item, "acquired_results")


def failure_in(results: Any) -> BadBlock | None:
    """Why a repetition has failed, if LabOne Q lists an error or has stored nothing."""
    if results.execution_errors:
        return BadBlock("failed", str(results.execution_errors[0][-1]).strip().rpartition("\n")[2])
    if all(np.isnan(result.data).all() for result in results.acquired_results.values()):
        return BadBlock("short", "no results were acquired; see LabOne Q's log")
    return None


class ResultsReader:
    """Reads the repetitions of a run. `gain` is given per mode, and `emulated` is None if the session is not known."""

    def __init__(self, gain: Floats, emulated: bool | None) -> None:
        self._gain, self._emulated = gain, emulated
        self._seen: dict[int, None] = {}
        #: Whether simulated vacuum has stood in for an emulator's constants.
        self.made_up = False

    def block(self, results: Any, roles: Roles) -> Block:
        """The shots of a repetition, as arrays of their own. Raises `BadBlock`."""
        data = {handle.name: _data(results, handle) for handle in roles}
        tables = ([handle.table(data[handle.name]) for handle in own] for own in roles.handles.values())
        block = Block(*(np.ascontiguousarray(np.concatenate(parts, axis=1)) for parts in tables))
        # A repetition that is dropped is remembered too, since it may be the one that comes again.
        repeats = self.remember(results, roles)
        if not all(np.isfinite(shots).all() for shots in block):
            raise BadBlock("short", "some results were never acquired; see LabOne Q's log")
        if self._holds_emulator_constants(block):
            self.made_up = True
            return Block(*(self._vacuum(len(shots)) for shots in block))
        if any(has_flat_run(shots) for shots in block):
            raise BadBlock("invalid", "results are constant; check the input and the kernels")
        if repeats:
            raise BadBlock("stale", "results repeat earlier ones; check the triggers and LabOne's version")
        _require_jobs_in_order(results)
        _require_no_slip(block)
        return block

    def remember(self, results: Any, roles: Roles) -> bool:
        """Keep the fingerprints of a repetition. Returns whether one of them has occurred before."""
        fingerprints = [hash(tail.tobytes()) for handle in roles for tail in handle.tails(_data(results, handle))]
        repeats = len(set(fingerprints)) < len(fingerprints) or any(one in self._seen for one in fingerprints)
        self._seen |= dict.fromkeys(fingerprints)
        if len(self._seen) > 2 * _REMEMBERED:
            self._seen = dict.fromkeys(list(self._seen)[-_REMEMBERED:])
        return repeats

    def _holds_emulator_constants(self, block: Block) -> bool:
        if self._emulated is False or any(np.ptp(shots.real, axis=0).any() for shots in block):
            return False
        return self._emulated or all(np.isin(shots[0].real, _EMULATOR_CONSTANTS).all() for shots in block)

    def _vacuum(self, count: int) -> Complexes:
        noise = np.random.default_rng().standard_normal((count, 2 * len(self._gain))).view(complex)
        return np.asarray(noise * np.sqrt(self._gain * _EMULATED_NOISE / 2))


def _data(results: Any, handle: Handle) -> Complexes:
    found = results.acquired_results.get(handle.name)
    if found is None or np.shape(found.data) != handle.shape:
        raise InputError(f"the results lack a handle {handle.name!r} shaped {handle.shape}: run the given experiment")
    return np.asarray(found.data, complex)


def _require_jobs_in_order(results: Any) -> None:
    """The timestamps also show a chunk that is left from before the run, whose fingerprints are not known."""
    for stamps in (results.pipeline_jobs_timestamps or {}).values():
        if any(later < earlier for earlier, later in pairwise(stamps)):
            raise BadBlock("stale", "a chunk is older than the one before it; check LabOne's version")


def _require_no_slip(block: Block) -> None:
    shots = min(map(len, block))
    each_alone = [[mode] for mode in range(block.signal.shape[1])]
    if slip := find_slip(Block(block.signal[:shots], block.reference[:shots]), each_alone):
        raise BadBlock(
            "slipped",
            f"the vacuum of modes {list(slip.modes)} is {slip.score:.0f} sigma stronger than their signal in shots "
            f"{slip.first} to {slip.last}; check which handle is which, and the timing",
        )
