"""Certify from a LabOne Q near-time callback, which ends the experiment once the target is proven."""

import numpy as np

import labgme


def certifying_callback(certifier):
    """A callback that hands the latest near-time step of the handles "signal" and "reference" to `certifier`."""
    counted = set()

    def callback(context):
        results = [context.results.acquired_results[handle] for handle in ("signal", "reference")]
        steps = [tuple(result.last_nt_step or ()) for result in results]
        if not steps[0] or steps[0] != steps[1] or steps[0] in counted:
            return  # Nothing new has come, and no shot may count twice.
        counted.add(steps[0])
        signal, reference = (result.data[steps[0]] for result in results)
        if np.isnan(signal).any() or np.isnan(reference).any():
            print(f"Step {steps[0]} was not acquired in full, and is dropped.")
        elif certifier.update(signal, reference).should_stop:
            context.abort_execution()  # This raises, and the exception must reach LabOne Q.

    return callback


def experiment(line, modes, *, steps=100, shots=2**15):
    """Each shot acquires every time bin, then the same windows with vacuum. Add your emission pulses to it."""
    from laboneq import simple as lq

    exp = lq.Experiment(signals=[lq.ExperimentSignal("photons", map_to=line)])
    window = lq.pulse_library.gaussian(length=600e-9)
    with exp.sweep(parameter=lq.LinearSweepParameter(start=0, stop=steps - 1, count=steps)):
        with exp.acquire_loop_rt(shots, lq.AveragingMode.SINGLE_SHOT, acquisition_type=lq.AcquisitionType.INTEGRATION):
            for handle in ("signal", "reference"):
                for mode in range(modes):
                    with exp.section(uid=f"{handle}{mode}", length=800e-9):
                        exp.acquire("photons", handle=handle, kernel=window)
        exp.call("certify")
    return exp


def certify(session, exp, switch_off, *, graph, gain):
    """Run `exp` on a connected LabOne Q session until the target is proven or its steps are used up."""
    try:
        certifier = labgme.Certifier(graph, gain=gain)
        session.register_neartime_callback(certifying_callback(certifier), "certify")
        session.run(exp)
        return certifier.status
    finally:
        switch_off()
