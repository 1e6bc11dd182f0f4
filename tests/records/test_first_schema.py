import shutil

import pytest

from labgme.records.store import Store
from tests.records.examples import store_run
from tests.records.live_runs import write_config
from tests.records.make_fixture import FIXTURE, RUNS


@pytest.fixture
def old_runs(cli):
    shutil.copyfile(FIXTURE, "labgme.sqlite")
    return {run["stop_reason"]: run for run in cli("runs", "list", "--json").json}


def test_its_runs_are_listed_shown_and_verified(old_runs, cli):
    verdicts = {ending: run["certified_k"] for ending, run in old_runs.items()}
    assert verdicts == {"certified": 2, "assumption_failed": None, "budget": None}
    for run in old_runs.values():
        for command in ("show", "verify", "export"):
            outcome = cli("runs", command, run["run_id"])
            assert (outcome.status, outcome.err) == (0, ""), outcome.out
    assert cli("runs", "report", old_runs["assumption_failed"]["run_id"]).status == 0


def test_it_takes_new_runs_and_its_own_can_be_continued(old_runs, cli):
    assert Store().get(store_run()).intact
    longer = write_config(".", **RUNS["budget"] | {"blocks": 5})
    assert cli("run", longer, "--resume", old_runs["budget"]["run_id"], "--json").json["shots"] == 50_000
