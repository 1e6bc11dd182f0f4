"""Runs that were stored with each version of the analysis verify, and go on with the terms that they had.

Each file holds one run of `SETTINGS`, made by the release that brought its version, and is never made again.
"""

import shutil
from pathlib import Path

import pytest

import labgme
from labgme.records.store import Store

SETTINGS = {
    "target": {"graph": "path:4"},
    "analysis": {"phases": [0.5, -1.0, 2.0, 0.0], "gain_uncertainty": 0.01},
    "source": {"kind": "simulator", "efficiency": 0.5, "seed": 3, "block": 8192, "phases": [0.5, -1.0, 2.0, 0.0]},
    "budget": {"shots": 24_576},
}


@pytest.mark.parametrize(("version", "further"), [(1, 0), (2, 8)])
def test_a_stored_run_verifies_and_resumes_to_a_certificate(cli, version, further):
    shutil.copyfile(Path(__file__).with_name(f"state_{version}.sqlite"), "labgme.sqlite")
    [stored] = cli("runs", "list", "--json").json
    assert Store(None).get(stored["run_id"]).state["version"] == version
    assert cli("runs", "verify", "last").status == cli("runs", "report", "last").status == 0
    outcome = labgme.run(SETTINGS | {"budget": {"shots": 2e6}}, resume=stored["run_id"])
    status = outcome.status
    assert (outcome.run_id, status.certified_k, len(status.stabilizers)) == (stored["run_id"], 2, further)
    assert ("began before second photons were charged" in status.assumptions[0]) == (version == 1)
    assert status.systematics[0].size == pytest.approx(0.01, abs=0.02)
    assert cli("runs", "verify", "last").status == 0
