"""Goals that rest on blocks, from the plan through a run on shots to its record and report."""

import csv
import re
from pathlib import Path

import pytest

import labgme
from labgme.records.export import csv_text
from labgme.report.figures import draw
from labgme.report.series import COLUMNS, Series
from labgme.wording.view import View
from tests.records.examples import status
from tests.runs import stored, write_config

SOURCE = {"efficiency": 1, "white_noise": None, "block": 2**14}
LONG = {"target": {"graph": "path:15"}, "source": SOURCE}


@pytest.mark.long
def test_a_run_is_stopped_found_verified_reported_and_resumed_towards_more(cli):
    config = write_config(**LONG, analysis={"second_photons": "assumed", "target_k": 3, "gain_uncertainty": 0.01})
    first = cli("run", config, "--goal", "depth:3")
    assert first.status == 0
    assert re.search(r"Map: [.2-9]{14} .*Certified: depth [3-5], ", first.out, re.DOTALL)
    [run] = cli("runs", "list", "--goal", "depth:3", "--json").json
    assert cli("runs", "list", "--goal", "depth:6", "--json").json == []
    assert cli("run", config, "--goal", "depth:3", "--resume", run["run_id"]).refused("give a stronger goal")
    assert cli("run", config, "--goal", "depth:2", "--resume", "last").refused("certified that goal already")

    second = cli("run", config, "--goal", "localizable:6", "--resume", "last", "--json").json
    assert (second["run_id"], second["stop_reason"], second["goal"]) == (run["run_id"], "certified", "localizable:6")
    assert second["shots"] > run["shots"]
    assert stored("last").legs[-1]["earlier_goal"] == {"goal": "depth:3", "target_k": 2}
    verified = cli("runs", "verify", "last", "--json").json
    assert (verified["problems"], verified["depth"], verified["localizable_modes"] >= 6) == ([], second["depth"], True)
    assert len(cli("runs", "list", "--goal", "localizable:6", "--json").json) == 1
    shown = cli("runs", "show", "last", "--json").json
    assert all(shown[key] == second[key] for key in ("depth", "blocks", "inseparable", "localizable"))
    assert "Entanglement map" in cli("runs", "show", "last").out

    assert cli("runs", "report", "last", "-o", "page.html").status == 0
    page = Path("page.html").read_text("utf-8")
    assert all(f'id="{name}"' in page for name in ("map", "localizable", "depth", "blocks"))
    assert re.search(r"depth of at least \d \(modes \d+–\d+\).* uncertainty of 1 % in the gain", page)


def test_the_maps_data_has_a_row_for_each_edge():
    blocks = (labgme.EntangledBlock((0, 1, 2)), labgme.EntangledBlock((3, 4)))
    limits = (labgme.LocalizableBlock((0, 1), 0.5), labgme.LocalizableBlock((0, 1, 2), 0.25))
    final = status("path:5", certified_k=4, depth=3, blocks=blocks, localizable=limits)
    target = labgme.Target.of("path:5")
    series = Series(target, View(final), ())
    _, *rows = csv.reader(csv_text(COLUMNS["map"], series.rows("map")).splitlines())
    assert rows == [["0", "1", "3", "0.5"], ["1", "2", "3", "0.25"], ["2", "3", "0", "0.0"], ["3", "4", "2", "0.0"]]
    assert View(final).map_lines(target.edges)["open edges"] == "2-3"
    assert all(words in draw(series, "map", "svg") for words in (b"not certified", b"GME of 3 modes"))
    # A failed assumption leaves nothing of the map, in any view.
    failed = Series(target, View(final, "assumption_failed"), ())
    assert (failed.view.map_lines(target.edges), failed.rows("localizable")) == ({}, [])
    assert {row["block_modes"] for row in failed.rows("map")} == {0}


def test_a_goal_out_of_reach_is_named_by_the_check_and_before_the_run(cli):
    config = write_config(
        **LONG | {"source": SOURCE | {"white_noise": 0.4}}, analysis={"goal": "depth:9"}, budget={"shots": 1}
    )
    [warning] = cli("run", config, "--check", "--json").json["warnings"]
    assert all(words in warning for words in ("depth of 9, is out of reach", "within reach looks to be depth:6"))
    assert cli("run", config, "--check", "--goal", "depth:3", "--json").json["warnings"] == []
    assert cli("run", config, "--second-photons", "assumed").out.startswith("warning: The goal, an entanglement depth")


def test_the_plan_lists_a_ladder_whose_options_give_its_shots(cli):
    options = ["plan", "--graph", "path:15", "--efficiency", "0.25", "--second-photons", "assumed"]
    text = cli(*options, "--goal", "depth:8").out
    assert all(
        option in text for option in ("--goal depth:4", "--goal inseparable", "--goal localizable:", "--target-k")
    )
    rungs = {
        rung.option: rung.shots
        for rung in labgme.plan("path:15", 0.25, second_photons="assumed", goal="depth:8", ladder=True).ladder
    }
    # The prototype of the blocks' theorem needs 3.8e7 shots for these, with no share of alpha for anything else.
    assert 3.8e7 < rungs["--goal depth:8"] < 8e7
    assert rungs["--goal depth:4"] == pytest.approx(
        labgme.plan("path:15", 0.25, second_photons="assumed", goal="depth:4").best.shots, rel=0.1
    )
    depths = [shots for option, shots in rungs.items() if "depth" in option]
    assert depths == sorted(depths)


def test_a_certifier_goes_on_towards_another_goal():
    certifier = labgme.Certifier("path:4", goal="depth:2")
    assert labgme.Certifier.from_state(certifier.state(), target_k=3).status.goal is None
    assert labgme.Certifier.from_state(certifier.state(), goal="inseparable").status.goal == "inseparable"
    with pytest.raises(labgme.InputError, match="partition"):
        labgme.Certifier.from_state(labgme.Certifier("path:4", partition="0/1,2,3").state(), goal="depth:2")
