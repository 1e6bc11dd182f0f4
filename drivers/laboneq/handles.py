"""Which axes of LabOne Q's results run over the modes, and which over the shots.

The results of a handle have the axes (near-time sweeps, real-time loop, real-time sweeps, acquisitions). The last is
there only if several acquisitions share the handle, and it always runs over modes. A real-time sweep may do so too.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labgme._types import Complexes, Ints
from labgme.drivers.laboneq.given import LabOneQ, handle_names, listed
from labgme.errors import InputError
from labgme.inputs.stored.laboneq import is_shot_loop

#: The shortest real-time loop. The noise of so many shots is a fingerprint that shows stale results.
LEAST_SHOTS = 32
USE_SINGLE_SHOTS = "use AcquisitionType.INTEGRATION and AveragingMode.SINGLE_SHOT"


@dataclass(frozen=True)
class Handle:
    """The shape of one handle's results, and what its axes mean."""

    name: str
    shape: tuple[int, ...]
    #: The names of each axis. A sweep of several parameters has several.
    axis_names: Sequence[str | Sequence[str]]
    loop_axis: int
    #: The axis that is cut into chunks, or every axis that may be if the results do not tell.
    chunked_axes: tuple[int, ...]
    time_axes: tuple[int, ...] = ()

    @property
    def _shared_axes(self) -> tuple[int, ...]:
        last = len(self.shape) - 1
        return (last,) if last > self.loop_axis and self.axis_names[last] == self.name else ()

    @property
    def sweep_axes(self) -> range:
        """The axes of the real-time sweeps."""
        return range(self.loop_axis + 1, len(self.shape) - len(self._shared_axes))

    @property
    def _mode_axes(self) -> tuple[int, ...]:
        return self.time_axes + self._shared_axes

    @property
    def modes(self) -> int:
        """How many modes the handle acquires."""
        return math.prod(self.shape[axis] for axis in self._mode_axes)

    @property
    def shots(self) -> int:
        """How many shots a repetition gives."""
        return math.prod(self.shape) // self.modes

    def names_of(self, axis: int) -> list[str]:
        """The names that an axis goes by."""
        return listed(self.axis_names[axis])

    def table(self, data: Complexes) -> Complexes:
        """The results shaped (shots, modes)."""
        modes_last = np.moveaxis(data, self._mode_axes, range(-len(self._mode_axes), 0))
        return modes_last.reshape(self.shots, self.modes)

    def tails(self, data: Complexes) -> Complexes:
        """The last shots of each acquisition, at each point of the sweeps. Each row comes from one job of one unit."""
        return np.moveaxis(data, self.loop_axis, -1)[..., -LEAST_SHOTS:].reshape(-1, LEAST_SHOTS)

    def modes_in_a_pass(self, chunks: int) -> Ints:
        """The mode of each acquisition, in the order of time, in one pass through the real-time loop."""
        axes = range(self.loop_axis + 1, len(self.shape))
        lengths = [self.shape[axis] // (chunks if axis in self.chunked_axes else 1) for axis in axes]
        along_modes = [self.shape[axis] if axis in self._mode_axes else 1 for axis in axes]
        return np.broadcast_to(np.arange(self.modes).reshape(along_modes), lengths).ravel()


@dataclass(frozen=True)
class Roles:
    """The handles of the signal and of the reference, each in the order of the modes."""

    handles: Mapping[str, Sequence[Handle]]
    #: Sentences for the record, about sweeps that were read as time bins unasked.
    warnings: Sequence[str]

    def __iter__(self) -> Iterator[Handle]:
        return (handle for handles in self.handles.values() for handle in handles)


def roles_in_experiment(scheduled: Any, given: LabOneQ, modes: int) -> Roles:
    """The roles of a compiled experiment's handles."""
    shapes = scheduled.result_shape_info.shapes
    _check_names(given, shapes)
    chunks = scheduled.rt_loop_properties.chunk_count
    # A program is named by its near-time step, which is followed by its chunk if there are chunks.
    loop_axis = len(scheduled.artifacts.realtime_execution_init[0].nt_step.indices) - (chunks is not None)

    def handle(name: str) -> Handle:
        found = shapes[name]
        is_cut = (chunks or 1) > 1 and found.chunked_axis_index is not None
        chunked = (found.chunked_axis_index,) if is_cut else ()
        return Handle(name, tuple(found.shape), found.axis_names, loop_axis, chunked)

    return _fitted({role: list(map(handle, names)) for role, names in handle_names(given).items()}, given, modes)


def roles_in_results(results: Any, given: LabOneQ, modes: int) -> Roles:
    """The roles of the handles of one `Results`, whose experiment is not known."""
    _check_names(given, results.acquired_results)
    has_chunks = any(len(stamps) > 1 for stamps in (results.pipeline_jobs_timestamps or {}).values())

    def handle(name: str) -> Handle:
        found = results.acquired_results[name]
        shape = np.shape(found.data)
        loop_axis = len(found.last_nt_step or ())
        if not _counts_shots(found, loop_axis):
            raise InputError(f"the results of the handle {name!r} are not single shots: {USE_SINGLE_SHOTS}")
        chunked = tuple(range(loop_axis + 1, len(shape))) if has_chunks else ()
        return Handle(name, shape, found.axis_name, loop_axis, chunked)

    return _fitted({role: list(map(handle, names)) for role, names in handle_names(given).items()}, given, modes)


def _counts_shots(result: Any, axis: int) -> bool:
    shape = np.shape(result.data)
    return axis < len(shape) and is_shot_loop(result.axis_name[axis], result.axis[axis], shape[axis], result.handle)


def _check_names(given: LabOneQ, known: Mapping[str, Any]) -> None:
    every = [name for names in handle_names(given).values() for name in names]
    for name in every:
        if every.count(name) > 1:
            raise InputError(f"the handle {name!r} is given twice: each mode and its vacuum need their own shots")
        if name not in known:
            raise InputError(
                f"the experiment has no handle {name!r}: choose from {', '.join(map(repr, known))} "
                "for the signal= and reference= of labgme.LabOneQ"
            )


def _fitted(handles: Mapping[str, Sequence[Handle]], given: LabOneQ, modes: int) -> Roles:
    """Mark the sweeps over time bins, and require that each role then acquires every mode once."""
    if given.time_bins is None:
        marked = {role: _with_evident_time_bins(own, modes) for role, own in handles.items()}
    else:
        _check_sweep_names(listed(given.time_bins), [handle for own in handles.values() for handle in own])
        marked = {role: _with_time_bins(own, listed(given.time_bins)) for role, own in handles.items()}
    for role, own in marked.items():
        _check_role(role, own, modes)
    read = (handle.names_of(axis)[0] for own in marked.values() for handle in own for axis in handle.time_axes)
    if given.time_bins is None and (names := list(dict.fromkeys(read))):
        warning = (
            f"Only as time bins do the sweeps fit the graph, so labgme took time_bins={names}. State it if it is so."
        )
        return Roles(marked, [warning])
    return Roles(marked, [])


def _check_sweep_names(wanted: Sequence[str], handles: Sequence[Handle]) -> None:
    known = _sweep_names(handles)
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(
            f"time_bins names {unknown[0]!r}, but the handles' real-time sweeps are {known}: the time bins of a shot "
            "must lie inside the real-time loop"
        )


def _sweep_names(handles: Sequence[Handle]) -> list[str]:
    return list(dict.fromkeys(name for one in handles for axis in one.sweep_axes for name in one.names_of(axis)))


def _with_time_bins(handles: Sequence[Handle], names: Sequence[str]) -> Sequence[Handle]:
    return [
        replace(one, time_axes=tuple(axis for axis in one.sweep_axes if set(one.names_of(axis)) & set(names)))
        for one in handles
    ]


def _with_evident_time_bins(handles: Sequence[Handle], modes: int) -> Sequence[Handle]:
    """Sweeps are further shots, unless modes are then missing and just one sweep of a lone handle can supply them.

    With several handles it would be left open whether the modes go by time or by handle.
    """
    if len(handles) != 1 or handles[0].modes == modes:
        return handles
    candidates = [replace(handles[0], time_axes=(axis,)) for axis in handles[0].sweep_axes]
    fitting = [candidate for candidate in candidates if candidate.modes == modes]
    return fitting if len(fitting) == 1 else handles


def _check_role(role: str, handles: Sequence[Handle], modes: int) -> None:
    if (found := sum(handle.modes for handle in handles)) != modes:
        sweeps = _sweep_names(handles)
        hint = f", or say with time_bins= which of the sweeps {sweeps} run over time bins" if sweeps else ""
        raise InputError(f"the {role} handles acquire {found} values a shot, not {modes}: acquire each mode once{hint}")
    if len({handle.shots for handle in handles}) > 1:
        raise InputError(f"the {role} handles differ in their number of shots: acquire them in the same loop")
    for handle in handles:
        if (count := handle.shape[handle.loop_axis]) < LEAST_SHOTS:
            raise InputError(f"the real-time loop takes {count} shots: raise its count to at least {LEAST_SHOTS}")
        if cut := set(handle.time_axes) & set(handle.chunked_axes):
            raise InputError(
                f"the time bins of the sweep {handle.names_of(min(cut))[0]!r} may lie in different chunks, and so "
                "belong to different shots: cut only another sweep into chunks, and give labgme.LabOneQ the experiment"
            )
