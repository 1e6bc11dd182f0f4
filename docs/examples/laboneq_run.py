"""A template that repeats a LabOne Q experiment until the target is proven. As it stands, it rehearses in emulation.

A shot is a row of evenly spaced windows: one for each time bin of the photons, and then as many of vacuum. Each call
of `startQA` costs 1.6 µs or more in the transfer of results, so as many windows as possible share a call. Each of them
needs an acquire line of its own, whose kernel is delayed by zeros in front.

To use it, set the constants, enter your device in `emulated_session`, and fill in `mode_shape` and `emit`.
"""

import logging

import numpy as np
from laboneq import simple as lq

import labgme

LOCAL_OSCILLATOR = 6e9  # Hz, a multiple of 200 MHz
#: The photons' carrier minus the local oscillator, in Hz. It keeps them away from the mixer's leakage and offset.
INTERMEDIATE_FREQUENCY = 100e6
#: Seconds from one time bin to the next. A multiple of 40 ns holds whole steps of the sequencer and whole periods of
#: the local oscillator. Choose the intermediate frequency so that it holds whole periods of that too.
SPACING = 240e-9
DURATION = 200e-9  # seconds that a window lasts; the rest of the spacing is the dead time that two calls need
#: Seconds from shot to shot, also a multiple of 40 ns. Were it free, the photons' phase would differ between shots,
#: and their correlations would average away. Leave time for the emitter to return to its ground state.
REPETITION_TIME = 8e-6
INPUT_RANGE = -10  # dBm; the gain depends on it

UNITS = 8  # integration units of the input; an SHFQA4, or option 16W, has 16
LONGEST_KERNEL = 4096  # samples
SAMPLE_RATE = 2e9  # Hz
WINDOWS_PER_CALL = min(UNITS, 1 + (LONGEST_KERNEL - round(DURATION * SAMPLE_RATE)) // round(SPACING * SAMPLE_RATE))
LINES = [f"acquire{unit}" for unit in range(WINDOWS_PER_CALL)]


def emulated_session():
    """An emulated SHFQC. For your own, enter its address and options, and connect without `do_emulation`."""
    setup = lq.DeviceSetup("rehearsal")
    setup.add_dataserver(host="127.0.0.1", port="8004")
    setup.add_instruments(lq.SHFQC(uid="shfqc", address="dev12000", device_options="SHFQC/QC6CH"))
    setup.add_connections("shfqc", lq.create_connection(to_signal="emitter/drive", ports="SGCHANNELS/0/OUTPUT"))
    for line in LINES:
        setup.add_connections("shfqc", lq.create_connection(to_signal=f"emitter/{line}", ports="QACHANNELS/0/INPUT"))

    signals = setup.logical_signal_groups["emitter"].logical_signals
    signals["drive"].calibration = lq.SignalCalibration(
        local_oscillator=lq.Oscillator(frequency=5e9),
        oscillator=lq.Oscillator(frequency=150e6, modulation_type=lq.ModulationType.HARDWARE),
    )
    local_oscillator = lq.Oscillator(frequency=LOCAL_OSCILLATOR)
    for line in LINES:
        signals[line].calibration = lq.SignalCalibration(
            local_oscillator=local_oscillator,
            oscillator=lq.Oscillator(frequency=INTERMEDIATE_FREQUENCY, modulation_type=lq.ModulationType.SOFTWARE),
            range=INPUT_RANGE,
            port_delay=0.0,  # the seconds that a photon takes from its drive pulse to the input
        )
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    return session


def mode_shape():
    """The envelope of a photon's field over one window, with a peak of at most 1. Put your measured one here."""
    times = np.linspace(-5, 5, round(DURATION * SAMPLE_RATE))
    return 1 / np.cosh(times)


def emit(exp, mode):
    """Play the pulses that entangle the emitter and emit one time bin. This one pulse only holds their place."""
    exp.play("drive", lq.pulse_library.gaussian(uid="emission", length=DURATION, amplitude=0.5))


def kernel(unit):
    """The mode's shape, delayed to the unit's window of a call. LabOne Q adds the intermediate frequency."""
    before = unit * round(SPACING * SAMPLE_RATE)
    after = (WINDOWS_PER_CALL - 1 - unit) * round(SPACING * SAMPLE_RATE)
    return lq.pulse_library.sampled_pulse(np.pad(mode_shape(), (before, after)).astype(complex))


def handles(modes):
    """The names of the results of each mode and of its vacuum, as `labgme.LabOneQ` takes them."""
    return {role: [f"{role}{mode}" for mode in range(modes)] for role in ("signal", "reference")}


def experiment(modes, *, shots=2**17):
    """So many shots make one repetition. Let it take a second or more; shots times calls may be up to 2**19."""
    exp = lq.Experiment(signals=[lq.ExperimentSignal(line, map_to=f"emitter/{line}") for line in ["drive", *LINES]])
    kernels = [kernel(unit) for unit in range(WINDOWS_PER_CALL)]
    names = handles(modes)
    windows = names["signal"] + names["reference"]
    with exp.acquire_loop_rt(
        count=shots,
        averaging_mode=lq.AveragingMode.SINGLE_SHOT,
        acquisition_type=lq.AcquisitionType.INTEGRATION,
        repetition_mode=lq.RepetitionMode.CONSTANT,
        repetition_time=REPETITION_TIME,
        reset_oscillator_phase=True,  # The drive, and so the photons, then have the same phase in every shot.
    ):
        # The drive and the acquisitions use different lines, so they run side by side.
        for mode in range(modes):
            with exp.section(length=SPACING):
                emit(exp, mode)
        for first in range(0, len(windows), WINDOWS_PER_CALL):
            with exp.section(length=WINDOWS_PER_CALL * SPACING):
                for unit, handle in enumerate(windows[first : first + WINDOWS_PER_CALL]):
                    exp.acquire(LINES[unit], handle=handle, kernel=kernels[unit])
    return exp


if __name__ == "__main__":
    settings = {"target": {"graph": "path:4"}, "analysis": {"gain": 2.5e-9}, "budget": {"shots": 10_000}}
    source = labgme.LabOneQ(emulated_session(), experiment(4, shots=2**12), **handles(4))
    # LabOne Q logs each repetition. Those lines would tear up the view, and a paused terminal would stall the device.
    logging.getLogger("laboneq").setLevel(logging.WARNING)
    outcome = labgme.run(settings, source)
    print(outcome.stop_reason, outcome.status.shots, *outcome.status.warnings, sep="\n")
