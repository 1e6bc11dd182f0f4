"""Repeat a LabOne Q experiment until the target is proven. As it stands, it rehearses in emulation, on no hardware."""

from laboneq import simple as lq

import labgme


def emulated_session():
    """An emulated SHFQC. Use your own session in its place."""
    setup = lq.DeviceSetup("rehearsal")
    setup.add_dataserver(host="127.0.0.1", port="8004")
    setup.add_instruments(lq.SHFQC(uid="shfqc", address="dev12000", device_options="SHFQC/QC6CH"))
    setup.add_connections("shfqc", lq.create_connection(to_signal="emitter/acquire", ports="QACHANNELS/0/INPUT"))
    line = setup.logical_signal_groups["emitter"].logical_signals["acquire"]
    line.calibration = lq.SignalCalibration(local_oscillator=lq.Oscillator(frequency=6e9))
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    return session


def experiment(handles, *, shots=2**12, steps=1, averaging=lq.AveragingMode.SINGLE_SHOT):
    """Each shot acquires one time bin for each of `handles`. Add your emission pulses to the signal's sections."""
    exp = lq.Experiment(signals=[lq.ExperimentSignal("photons", map_to="emitter/acquire")])
    window = lq.pulse_library.gaussian(length=600e-9)
    with (
        exp.sweep(parameter=lq.SweepParameter(values=list(range(steps)))),
        exp.acquire_loop_rt(shots, averaging, acquisition_type=lq.AcquisitionType.INTEGRATION),
    ):
        for number, handle in enumerate(handles):
            with exp.section(uid=f"bin{number}", length=800e-9):
                exp.acquire("photons", handle=handle, kernel=window)
    return exp


if __name__ == "__main__":
    settings = {"target": {"graph": "path:12"}, "analysis": {"gain": 2.5e-9}, "budget": {"shots": 10_000}}
    source = labgme.LabOneQ(emulated_session(), experiment(12 * ["signal"] + 12 * ["reference"]))
    outcome = labgme.run(settings, source)
    print(outcome.stop_reason, outcome.status.shots, *outcome.status.warnings, sep="\n")
