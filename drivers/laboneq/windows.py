"""When a compiled experiment integrates each mode, and with which kernel.

The kernels are those that LabOne Q will upload. The times come from its simulator, which reads the sequencer's program.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from labgme._types import Complexes
from labgme.drivers.laboneq.handles import Roles

_LEAD_IN = 1e-6  # seconds that are simulated beyond two passes, for what a program does before its loop


class InputPort(NamedTuple):
    """One input of an analyser. `device` is its uid in the device setup."""

    device: str
    channel: int

    def __str__(self) -> str:
        return f"input {self.channel} of {self.device}"


@dataclass(frozen=True, eq=False)
class Kernel:
    """The temporal mode that a unit integrates, with its carrier, at the device's sample rate."""

    samples: Complexes


class Window(NamedTuple):
    """One integration. It starts `start` samples into the program, and `kernel` is None where it is not known."""

    port: InputPort
    start: int
    role: str
    mode: int
    kernel: Kernel | None


def ports_of(scheduled: Any, roles: Roles) -> list[InputPort]:
    """The inputs on which signal and reference are acquired."""
    names = {handle.name for handle in roles}
    maps = scheduled.artifacts.result_handle_maps
    used = (source for source, calls in maps.items() if any(names & set(handles) for handles in calls))
    return sorted({InputPort(source.device_id, source.awg_id) for source in used})


def windows_of(scheduled: Any, roles: Roles) -> Iterator[list[Window]]:
    """The windows of two passes through the real-time loop, for each input and each distinct program on it.

    Near-time steps and chunks may have programs and kernels of their own. The second pass shows whether the last
    window of a shot reaches into the next shot.
    """
    artifacts = scheduled.artifacts
    texts = {source["filename"]: source["text"] for source in artifacts.src}
    for port in ports_of(scheduled, roles):
        slots = list(_slots(scheduled, roles, port))
        seen = set()
        for step in artifacts.realtime_execution_init:
            if InputPort(step.device_id, step.awg_index) != port:
                continue
            weights = artifacts.integration_weights[step.kernel_indices_ref]
            if (program := (texts[step.program_ref], repr(weights))) in seen:
                continue
            seen.add(program)
            descriptor = _descriptor(artifacts, step)
            calls = slots[0].calls
            starts = _call_starts(scheduled, descriptor, 2 * calls)
            units = {slot.unit for slot in slots}
            kernels = {unit: _kernel(scheduled, weights, port, unit, descriptor.sampling_rate) for unit in units}
            yield [
                Window(port, starts[earlier + slot.call], slot.role, slot.mode, kernels[slot.unit])
                for earlier in (0, calls)
                for slot in slots
            ]


class _Slot(NamedTuple):
    """The result of one unit in one of the `calls` of a pass through the real-time loop."""

    unit: int
    call: int
    calls: int
    role: str
    mode: int


def _slots(scheduled: Any, roles: Roles, port: InputPort) -> Iterator[_Slot]:
    """Where each mode is acquired. LabOne Q lists, for each unit, the handle that each call's result goes to."""
    maps = scheduled.artifacts.result_handle_maps
    by_unit = {one.integrator_idx: calls for one, calls in maps.items() if (one.device_id, one.awg_id) == port}
    for role, handles in roles.handles.items():
        first_mode = 0
        for handle in handles:
            modes = first_mode + handle.modes_in_a_pass(scheduled.rt_loop_properties.chunk_count or 1)
            first_mode += handle.modes
            for unit, calls in by_unit.items():
                if own := [call for call, names in enumerate(calls) if handle.name in names]:
                    for call, mode in zip(own, modes.tolist(), strict=True):
                        yield _Slot(unit, call, len(calls), role, mode)


def _descriptor(artifacts: Any, step: Any) -> Any:
    """The simulator's description of a step's program. The simulator describes each sequencer's first step only."""
    from laboneq.simulator.seqc_parser import analyze_artifacts

    step_first = replace(artifacts, realtime_execution_init=[step, *artifacts.realtime_execution_init])
    return next(one for one in analyze_artifacts(step_first) if one.name == step.program_ref)


def _call_starts(scheduled: Any, descriptor: Any, count: int) -> list[int]:
    """The samples at which a program makes its first `count` calls of `startQA`."""
    from laboneq.simulator.seqc_parser import Operation, run_single_source

    waves = {name: wave.samples for name, wave in scheduled.artifacts.waves.items()}
    loop = scheduled.rt_loop_properties
    mean_pass = scheduled.max_step_execution_time / (loop.shots * (loop.chunk_count or 1))
    seconds = 2 * mean_pass + _LEAD_IN  # A chunk's passes may be longer than the mean, and then this is doubled.
    while True:
        events = run_single_source(descriptor, waves, seconds).events
        starts = [int(event.start_samples) for event in events if event.operation == Operation.START_QA]
        if len(starts) >= count:
            return starts[:count]
        if seconds > scheduled.max_step_execution_time:
            raise ValueError(f"its simulator shows {len(starts)} calls where {count} are due")
        seconds *= 2


def _kernel(scheduled: Any, weights: list[Any], port: InputPort, unit: int, rate: float) -> Kernel | None:
    """A unit's kernel. A software oscillator is part of its samples already, and a hardware oscillator is added."""
    artifacts = scheduled.artifacts
    envelope = _envelope(scheduled, weights, port, unit)
    allocations = (one for one in artifacts.integrator_allocations if (one.device_id, one.awg) == port)
    line = next(one.signal_id for one in allocations if unit in one.channels)
    oscillators = [one for one in artifacts.oscillator_params if one.signal_id == line]
    if envelope is None or any(one.frequency is None for one in oscillators):  # A swept frequency is None.
        return None
    frequency = oscillators[0].frequency if oscillators else 0.0
    return Kernel(envelope * np.exp(2j * np.pi * frequency * np.arange(len(envelope)) / rate))


def _envelope(scheduled: Any, weights: list[Any], port: InputPort, unit: int) -> Complexes | None:
    artifacts = scheduled.artifacts
    if scheduled.rt_loop_properties.acquisition_type.name != "INTEGRATION":  # Spectroscopy integrates with a box.
        device = next(one for one in artifacts.initializations if one.device_uid == port.device)
        return np.ones(next(one.length for one in device.measurements if one.channel == port.channel), complex)
    own = [weight for weight in weights if unit in weight.integration_units]
    if len(own) != 1:  # Without a kernel, the unit keeps the weights of some earlier experiment.
        return None
    waves, name = artifacts.waves, own[0].id
    if f"{name}.wave" in waves:
        samples = waves[f"{name}.wave"].samples
    else:  # A UHFQA's kernel is stored as two real parts.
        samples = waves[f"{name}_i.wave"].samples + 1j * waves[f"{name}_q.wave"].samples
    return np.repeat(np.asarray(samples, complex), own[0].downsampling_factor or 1)
