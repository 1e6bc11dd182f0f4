"""From the shipped settings files through the runner, to a certificate and a rack that is off."""

import re
import signal
from pathlib import Path

import pytest
import zhinst.toolkit

from labgme import RunFault
from labgme.drivers.zurich import analyser
from labgme.records.store import Store
from labgme.runner import run
from tests.instruments.rig import KINDS, config, server_for, session_on


def with_pump(kind, generators, **lines):
    """The shipped file with its `[[instruments]]` table switched on, and `lines` added to the named tables."""
    head, mark, table = config(kind).read_text().partition("# [[instruments]]")
    head = re.sub(r"^shots = .*", lines.pop("shots", r"\g<0>"), head, flags=re.MULTILINE)
    for name, line in lines.items():
        head = head.replace(f"[{name}]\n", f"[{name}]\n{line}\n")
    table = re.sub(r"^# ", "", mark + table, flags=re.MULTILINE)
    Path("run.toml").write_text(f"{head}{table}backend = '{generators.backend}'\n")
    return "run.toml"


def assert_all_is_off(outcome, server, before, generators):
    assert (generators.output("pump"), server.running, server.settings()) == ("OFF", [], before)
    record = Store(None).get(outcome.run_id)
    assert [(entry["name"], entry["off"]) for entry in record.ending["switched_off"]] == [("pump", True)]
    assert record.header.instruments[0]["readings"] == {"frequency": "7900000000", "power": "-3.5"}
    return record


@pytest.mark.parametrize("kind", KINDS)
def test_shipped_file_runs_to_a_certificate_and_a_stopped_instrument(kind, monkeypatch):
    """With the least delay and the leftovers of current LabOne, an old overrange count, and a slow link."""
    monkeypatch.setattr(analyser, "MEMORY", 0.2)
    server = server_for(kind) if kind == "uhfqa" else server_for(kind, running_total=37)
    server.transfer = 0.25
    before = server.settings()
    outcome = run(config(kind), session=session_on(server))
    assert (outcome.stop_reason, outcome.status.certified_k, outcome.faults) == ("certified", 2, ())
    for term in outcome.status.terms.values():
        assert abs(term.value - 0.98) < 5 * term.stderr < 2
    assert (server.running, server.settings()) == ([], before)
    assert Store(None).get(outcome.run_id).ending["dropped"] == {}


def test_separable_state_through_slips_is_not_certified(generators):
    server = server_for("shfqa")
    server.emitter.white_noise, server.faults = 1.0, {1: "skew", 2: "lost trigger"}
    before = server.settings()
    outcome = run(
        with_pump("shfqa", generators, shots="shots = 60_000", source="block = 16384"), session=session_on(server)
    )
    assert (outcome.stop_reason, outcome.status.certified_k) == ("budget", None)
    assert assert_all_is_off(outcome, server, before, generators).ending["dropped"] == {"slipped": 1}


@pytest.mark.parametrize("ending", ["certified", "fault", "interrupted", "assumption_failed"])
def test_every_ending_switches_off(generators, ending):
    server = server_for("shfqc")
    before = server.settings()
    if ending == "assumption_failed":
        server.emitter.gain /= 4
    elif ending != "certified":
        server.emitter.efficiency = 0.2
        server.faults = dict.fromkeys(range(1, 9), "stale" if ending == "fault" else "silent")

    def press_ctrl_c(status):
        if ending == "interrupted" and server.block == 1 and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    file = with_pump("shfqc", generators, source="timeout = 600\nblock = 16384")
    outcome = run(file, session=session_on(server), progress=press_ctrl_c)
    assert outcome.stop_reason == ending
    record = assert_all_is_off(outcome, server, before, generators)
    assert record.ending["dropped"] == ({"stale": 5} if ending == "fault" else {})


def test_pump_is_switched_off_when_the_analyser_is_gone(generators):
    server = server_for("uhfqa")
    server.faults = {0: "unplugged"}
    outcome = run(with_pump("uhfqa", generators), session=session_on(server))
    assert (outcome.stop_reason, generators.output("pump")) == ("fault", "OFF")
    assert any("may still be running" in warning for warning in outcome.status.warnings)


def test_absent_instrument_stops_the_run_before_anything_is_armed(generators):
    server = server_for("shfqc")
    file = Path(with_pump("shfqc", generators))
    file.write_text(file.read_text().replace("pump.invalid", "absent.invalid"))
    with pytest.raises(RunFault, match="instrument 'pump'"), pytest.warns(UserWarning, match="termination"):
        run(file, session=session_on(server))
    assert server.writes == []


@pytest.mark.parametrize("kind", KINDS)
def test_command_checks_the_file_and_arms_nothing(kind, cli, generators, monkeypatch):
    server = server_for(kind)
    monkeypatch.setattr(zhinst.toolkit, "Session", lambda *_, **__: session_on(server))
    checked = cli("run", with_pump(kind, generators), "--check", "--json")
    assert (checked.status, checked.json["source"]["device"]) == (0, server.serial)
    assert (server.writes, generators.output("pump")) == ([], "ON")
