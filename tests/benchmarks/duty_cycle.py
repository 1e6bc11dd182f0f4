"""The share of triggers that config/shfqc.toml records on the stand-in, beside the most that the device allows.

The device takes no triggers while it empties its result logger, at the vendor's estimate of 75 MiB/s for all units.
"""

import time
from itertools import islice

from tests.instruments.data_server import BYTES_PER_RESULT
from tests.instruments.rig import server_for, source_on

CYCLE = 7.6e-6  # seconds from one trigger to the next
LOGGER_RATE = 75 * 2**20  # bytes a second
BLOCKS = 10
#: The stand-in's link to the host. The slower one is a guess at gigabit Ethernet, and not a measured figure.
LINKS = {
    "instant": {},
    "100 MiB/s, 1 ms a call": {"link_rate": 100 * 2**20, "round_trip": 1e-3},
}


def duty_cycle_and_ceiling(link):
    server = server_for("shfqc")
    vars(server).update(link, trigger_rate=1 / CYCLE, logger_rate=LOGGER_RATE)
    with source_on(server, "shfqc", block=None) as source:
        description = source.check()
        arrivals = [time.perf_counter() for _ in islice(source.blocks(), 2 + BLOCKS)]
    assert not source.dropped
    # The first block is left out, since the stand-in compiles its sampler during it.
    seconds_per_block = (arrivals[-1] - arrivals[1]) / BLOCKS
    dead_time = len(description["calls"]) * server.units * BYTES_PER_RESULT / LOGGER_RATE
    return description["block"] * CYCLE / seconds_per_block, CYCLE / (CYCLE + dead_time)


def main():
    print(f"{'link to the host':24} duty cycle  ceiling  ratio")
    for name, link in LINKS.items():
        duty_cycle, ceiling = duty_cycle_and_ceiling(link)
        print(f"{name:24} {duty_cycle:10.1%} {ceiling:8.1%} {duty_cycle / ceiling:6.1%}")


if __name__ == "__main__":
    main()
