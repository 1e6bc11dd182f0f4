"""Certify within QCoDeS: labgme borrows the station's Zurich Instruments session, and QCoDeS keeps the course."""

import labgme
from labgme.drivers.zurich.settings import ZurichSettings

#: The keys of a settings file's [source] table.
SOURCE = {
    "kind": "shfqc",
    "device": "dev12100",
    "start": 200e-9,
    "spacing": 800e-9,
    "reference_delay": 4e-6,
    "latency": 212e-9,
    "pulse": {"shape": "exponential", "duration": 600e-9, "width": 100e-9, "frequency": 50e6},
}


def certify(zi_session, measurement, pump_output, *, graph, gain, max_shots=10**9):
    """Takes a `zhinst.qcodes.ZISession`, a `qcodes.dataset.Measurement` and the pump's on/off parameter."""
    try:
        certifier = labgme.Certifier(graph, gain=gain)
        # The driver's own `readout.read()` can return an old block; labgme's source checks that each one is new.
        source = ZurichSettings.parse(SOURCE).build(certifier.target, zi_session.toolkit_session)
        measurement.register_custom_parameter("shots")
        measurement.register_custom_parameter("evidence", setpoints=["shots"])
        with source, measurement.run() as saver:
            for signal, reference in source.blocks():
                status = certifier.update(signal, reference)
                saver.add_result(("shots", status.shots), ("evidence", status.evidence))
                if status.should_stop or status.shots >= max_shots:
                    break
        for warning in source.warnings:
            print(warning)
        return certifier.status
    finally:
        pump_output(False)
