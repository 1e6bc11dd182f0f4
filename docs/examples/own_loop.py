"""Certify from your own acquisition loop, with any digitiser. As it stands, it runs on the simulator."""

import labgme


def certify(blocks, switch_off, *, graph, gain, max_shots=10**9):
    """`blocks` yields fresh (signal, reference) pairs: complex arrays shaped (shots, modes)."""
    try:
        certifier = labgme.Certifier(graph, gain=gain, alpha=1e-3, target_k=2)
        for signal, reference in blocks:
            status = certifier.update(signal, reference)
            print(f"{status.shots:>12,} shots, evidence {status.evidence:5.2f}, certified k = {status.certified_k}")
            if status.should_stop or status.shots >= max_shots:
                break
        return certifier.status
    finally:
        switch_off()  # Also after an error or Ctrl-C.


if __name__ == "__main__":
    from labgme.drivers.simulator import SimulatorSettings

    simulator = SimulatorSettings(efficiency=0.8, gain=2.5e-9, seed=1).build(labgme.Target.of("path:4"))
    certify(simulator.blocks(), lambda: print("The pump is off."), graph="path:4", gain=2.5e-9)
