"""Real processes: signals, kills, and two ends that start in either order."""

import re
import signal
import sys
import time
from pathlib import Path

import pytest

from tests.data import ROOT
from tests.runs import free_addresses, process, read_until, write_config

ENDLESS = {"white_noise": 0.9, "rate": 2e5}


def endings(cli):
    return [(run["stop_reason"], run["shots"] > 0) for run in cli("runs", "list", "--json").json]


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="a child process cannot be sent Ctrl-C there")
def test_ctrl_c_stops_the_source_and_records_the_run(cli):
    with process("run", write_config(source=ENDLESS)) as running:
        read_until(running, "shots")
        running.send_signal(signal.SIGINT)
        assert (running.wait(30), "Traceback" in running.stdout.read()) == (3, False)
    assert endings(cli) == [("interrupted", True)]


@pytest.mark.long
@pytest.mark.parametrize("first", ["acquire", "monitor"])
def test_both_ends_of_the_shipped_settings_certify_whichever_starts_first(cli, first):
    text, addresses = (ROOT / "config/simulated.toml").read_text(), iter(free_addresses().values())
    Path("run.toml").write_text(re.sub(r'tcp://[^"]+', lambda _: next(addresses), text))
    with process(first, "run.toml") as one:
        read_until(one, "waiting")
        other = cli("monitor" if first == "acquire" else "acquire", "run.toml", "--json")
        assert (one.wait(60), other.status, other.json["stop_reason"]) == (0, 0, "certified")
    assert endings(cli) == [("certified", True)]


@pytest.mark.long
@pytest.mark.parametrize(
    ("killed", "policy", "status", "expected"),
    [
        ("acquire", "stop", 1, [("fault", True)]),
        ("monitor", "stop", 1, [("fault", True), (None, True)]),
        ("monitor", "continue", 3, [("budget", True), (None, True)]),
    ],
)
def test_when_one_end_is_killed_the_other_ends_cleanly_with_a_record(cli, killed, policy, status, expected):
    addresses, rest = free_addresses(), {"source": ENDLESS, "record": {"checkpoint_seconds": 0}}
    patient = write_config("patient.toml", stream=addresses, **rest)
    hasty = addresses | {"timeout": 4, "on_monitor_loss": policy}
    budget = {"seconds": 5} if policy == "continue" else {}
    survivor = "monitor" if killed == "acquire" else "acquire"
    with process(killed, patient) as victim:
        read_until(victim, "waiting")
        with process(survivor, write_config(stream=hasty, budget=budget, **rest)) as other:
            read_until(victim if killed == "monitor" else other, "evidence")
            while not any(shots for _, shots in endings(cli)):
                assert other.poll() is None
                time.sleep(0.05)
            victim.kill()
            assert (other.wait(60), "Traceback" in other.stdout.read()) == (status, False)
    assert endings(cli) == expected
