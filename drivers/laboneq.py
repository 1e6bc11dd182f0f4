"""A LabOne Q experiment, repeated block after block, as a source."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from labgme._types import Complexes, Floats, Json
from labgme.errors import InputError, RunFault
from labgme.shots import BadBlock, Block, Source, has_flat_run

_ACQUISITIONS = ("INTEGRATION", "SPECTROSCOPY", "SPECTROSCOPY_IQ")
_MAX_FAILURES = 5  # bad blocks in a row that end the run, as by default on a Zurich analyser
_TAIL = 32  # the last shots of a real-time loop, whose noise is a fingerprint that shows stale results
_REMEMBERED = 2**18  # fingerprints that are kept, so that the memory does not grow with the run
#: The noise that stands in for an emulator's constants, in photons.
_EMULATED_NOISE = 2.0


@dataclass(frozen=True)
class LabOneQ:
    """A LabOne Q experiment for `labgme.run` to repeat. Each repetition is one block.

    Attributes:
        session: A connected `laboneq` session.
        experiment: An experiment, compiled or not, that integrates single shots.
        signal: The handle that acquires the modes in order, or several handles whose acquisitions follow each other.
        reference: The handle or handles that acquire the vacuum, for the same modes in the same order.
    """

    session: Any
    experiment: Any
    _: KW_ONLY
    signal: str | Sequence[str] = "signal"
    reference: str | Sequence[str] = "reference"


class LabOneQSource(Source[Block]):
    """A source that repeats a LabOne Q experiment, and drops incomplete or stale blocks. `gain` is given per mode."""

    def __init__(self, given: LabOneQ, gain: Floats) -> None:
        super().__init__()
        self._session, self._experiment, self._gain = given.session, given.experiment, gain
        self._handles = {
            role: [handles] if isinstance(handles, str) else list(handles)
            for role, handles in (("signal", given.signal), ("reference", given.reference))
        }
        self._seen: dict[int, None] = {}
        self._made_up = False

    @property
    def warnings(self) -> list[str]:
        stand_in = " Simulated vacuum stood in for its constants." if self._made_up else ""
        return [f"LabOne Q ran in emulation, so nothing was measured.{stand_in}"] if self._emulated else []

    @property
    def _emulated(self) -> bool:
        return bool(self._session.connection_state.emulated)

    @cached_property
    def _compiled(self) -> Any:
        if hasattr(self._experiment, "scheduled_experiment"):
            return self._experiment
        try:
            return self._session.compile(self._experiment)
        except Exception as error:
            raise InputError(f"LabOne Q cannot compile the experiment: {' '.join(str(error).split())}") from error

    def check(self) -> Json:
        """Compile the experiment, and fit its handles to the modes. Nothing is run."""
        if not getattr(getattr(self._session, "connection_state", None), "connected", False):
            raise InputError("the LabOne Q session is not connected: give one after session.connect()")
        loop = self._compiled.scheduled_experiment.rt_loop_properties
        if loop.averaging_mode.name != "SINGLE_SHOT" or loop.acquisition_type.name not in _ACQUISITIONS:
            raise InputError(
                f"the experiment acquires {loop.acquisition_type.name} as {loop.averaging_mode.name}: "
                "use AcquisitionType.INTEGRATION and AveragingMode.SINGLE_SHOT"
            )
        if loop.shots < _TAIL:
            raise InputError(f"the real-time loop takes {loop.shots} shots: raise its count to at least {_TAIL}")
        every = [handle for handles in self._handles.values() for handle in handles]
        if twice := [handle for handle in every if every.count(handle) > 1]:
            raise InputError(f"the handle {twice[0]!r} is given twice: each mode and its vacuum need their own shots")
        shots = {f"{role}_shots": self._shots_of(role) for role in self._handles}
        return {"kind": "laboneq", "version": version("laboneq"), "emulated": self._emulated, **self._handles, **shots}

    def _shots_of(self, role: str) -> int:
        shapes = [self._shape(handle) for handle in self._handles[role]]
        if (found := sum(columns for _, columns in shapes)) != len(self._gain):
            raise InputError(
                f"the {role} handles acquire {found} values a shot, not {len(self._gain)}: acquire each mode once"
            )
        if len({rows for rows, _ in shapes}) > 1:
            raise InputError(f"the {role} handles differ in their number of shots: acquire them in the same loop")
        return shapes[0][0]

    def _shape(self, handle: str) -> tuple[int, int]:
        """A handle's shots and modes. Acquisitions that share it make a last axis of its name; all others are shots."""
        shapes = self._compiled.scheduled_experiment.result_shape_info.shapes
        if handle not in shapes:
            raise InputError(f"the experiment has no handle {handle!r}: choose from {', '.join(map(repr, shapes))}")
        shape = shapes[handle].shape
        columns = shape[-1] if len(shape) > 1 and shapes[handle].axis_names[-1] == handle else 1
        return int(np.prod(shape)) // columns, columns

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield new blocks, whatever `start` is. An interrupt waits for the repetition, which LabOne Q cannot abort."""
        failures = 0
        while not self._interrupted.is_set():
            try:
                block = self._checked(self._session.run(self._compiled))
            except BadBlock as bad:
                failures += 1
                self.dropped[bad.cause] += 1
                logging.getLogger("labgme").info("LabOne Q: dropped a %s block: %s", bad.cause, bad)
                if failures >= _MAX_FAILURES:
                    last = f"the last as {bad.cause}: {bad}"
                    raise RunFault(f"LabOne Q failed {failures} blocks in a row, {last}") from None
                continue
            failures = 0
            yield block

    def _checked(self, results: Any) -> Block:
        if results.execution_errors:
            raise BadBlock("failed", str(results.execution_errors[0][-1]).strip().rpartition("\n")[2])
        block = Block(*(self._table(results, handles) for handles in self._handles.values()))
        if not all(np.isfinite(shots).all() for shots in block):
            raise BadBlock("short", "some results were never acquired; see LabOne Q's log")
        if self._emulated and all(np.ptp(shots.real, axis=0).max() == 0 for shots in block):
            self._made_up = True
            return Block(*(self._vacuum(len(shots)) for shots in block))
        if any(has_flat_run(shots) for shots in block):
            raise BadBlock("invalid", "results are constant; check the input and the kernels")
        self._require_fresh(block)
        return block

    def _table(self, results: Any, handles: list[str]) -> Complexes:
        parts = [np.reshape(results.acquired_results[handle].data, self._shape(handle)) for handle in handles]
        return np.ascontiguousarray(np.concatenate(parts, axis=1), complex)

    def _vacuum(self, count: int) -> Complexes:
        noise = np.random.default_rng().standard_normal((count, 2 * len(self._gain))).view(complex)
        return np.asarray(noise * np.sqrt(self._gain * _EMULATED_NOISE / 2))

    def _require_fresh(self, block: Block) -> None:
        """Refuse results that were seen before. Each mode of each near-time step is fetched alone, so may be stale."""
        length = self._compiled.scheduled_experiment.rt_loop_properties.shots
        # Axes: (real-time loop, shot of its tail, mode).
        loops = np.concatenate([shots.reshape(-1, length, shots.shape[1])[:, -_TAIL:] for shots in block])
        tails = [hash(column.tobytes()) for loop in loops for column in loop.T]
        stale = len(set(tails)) < len(tails) or any(tail in self._seen for tail in tails)
        self._seen |= dict.fromkeys(tails)
        if len(self._seen) > 2 * _REMEMBERED:
            self._seen = dict.fromkeys(list(self._seen)[-_REMEMBERED:])
        if stale:
            raise BadBlock("stale", "results repeat earlier ones; check the triggers and LabOne's version")
