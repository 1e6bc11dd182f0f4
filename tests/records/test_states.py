"""Runs that were stored with each version of the analysis verify, and go on with the terms that they had.

Each file holds one run of `SETTINGS`, made by the release that brought its version, and is never made again.
"""

import gzip
import json
import math
import shutil
from pathlib import Path

import pytest

import labgme
from labgme.records import save
from labgme.records.store import Store
from tests.heterodyne import feed, noisy

SETTINGS = {
    "target": {"graph": "path:4"},
    "analysis": {"phases": [0.5, -1.0, 2.0, 0.0], "gain_uncertainty": 0.01},
    "source": {"kind": "simulator", "efficiency": 0.5, "seed": 3, "block": 8192, "phases": [0.5, -1.0, 2.0, 0.0]},
    "budget": {"shots": 24_576},
}


def unpack(name):
    """Put a stored export into the working folder, as c.json."""
    Path("c.json").write_bytes(gzip.decompress(Path(__file__).with_name(name).read_bytes()))


@pytest.mark.parametrize(("version", "further"), [(1, 0), (2, 8), (3, 8), (4, 8), (5, 8)])
def test_a_stored_run_verifies_and_resumes_to_a_certificate(cli, version, further):
    shutil.copyfile(Path(__file__).with_name(f"state_{version}.sqlite"), "labgme.sqlite")
    [stored] = cli("runs", "list", "--json").json
    assert Store(None).get(stored["run_id"]).state["version"] == version
    assert cli("runs", "verify", "last").status == cli("runs", "report", "last").status == 0
    assert cli("runs", "verify", "last", "--json").json["warnings"] == []
    outcome = labgme.run(SETTINGS | {"budget": {"shots": 2e6}}, resume=stored["run_id"])
    status = outcome.status
    assert (outcome.run_id, status.certified_k, len(status.stabilizers)) == (stored["run_id"], 2, further)
    assert ("began before second photons were charged" in status.assumptions[0]) == (version == 1)
    assert status.systematics[0].size == pytest.approx(0.01, abs=0.02)
    verified = cli("runs", "verify", "last", "--json")
    assert (verified.status, verified.json["warnings"]) == (0, [])


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_a_stored_certificate_with_unmeasured_terms_verifies_imports_and_goes_on(cli, version):
    """Each file is a `Certifier` on path:4 with witness="paper" and max_weight=3, saved once it had its goal."""
    unpack(f"certificate_{version}.json.gz")
    found = cli("runs", "verify", "c.json", "--json").json
    assert (found["problems"], found["certified_partition"], found["warnings"]) == ([], "0/1,2,3", [])
    assert cli("runs", "import", "c.json").status == 0
    record = Store(None).get("last")
    certifier = labgme.Certifier.from_state(record.state)
    assert certifier.status.fidelity_bound == pytest.approx(record.status.fidelity_bound)
    assert feed(certifier, noisy("path:4", 0.05, 0.8), 0.8, 0, blocks=4, stop=False).certified_k == 2
    assert cli("runs", "verify", save(certifier)).status == 0


def test_a_run_from_before_the_blocks_has_the_depth_of_its_k_and_takes_no_goal_of_blocks(cli):
    unpack("certificate_3.json.gz")
    assert cli("runs", "import", "c.json").status == 0
    [listed], record = cli("runs", "list", "--goal", "depth:2", "--json").json, Store(None).get("last")
    assert listed["depth"] == record.status.depth == math.ceil(4 / (listed["certified_k"] - 1))
    shutil.copyfile(Path(__file__).with_name("state_3.sqlite"), "old.sqlite")
    with pytest.raises(labgme.InputError, match="tested no blocks"):
        labgme.run(SETTINGS | {"analysis": SETTINGS["analysis"] | {"goal": "depth:3"}}, db="old.sqlite", resume="last")


def test_a_stored_map_verifies_and_goes_on(cli):
    """The file is a `Certifier` on path:4 with goal="localizable:3", saved once it had its goal."""
    unpack("map_4.json.gz")
    found = cli("runs", "verify", "c.json", "--json").json
    assert (found["problems"], found["warnings"], found["localizable_modes"] >= 3) == ([], [], True)
    certifier = labgme.Certifier.from_state(
        json.loads(Path("c.json").read_text("utf-8"))["state"], goal="localizable:4"
    )
    assert feed(certifier, noisy("path:4", 0.05, 0.8), 0.8, 1).localizable[-1].modes == (0, 1, 2, 3)


def test_a_run_whose_photons_were_charged_as_gain_verifies_and_goes_on_with_its_interval(cli):
    """The file is a `Certifier` on path:2 with gain_uncertainty=0.01, whose photon numbers are 14 % too high."""
    unpack("bright_4.json.gz")
    found = cli("runs", "verify", "c.json", "--json").json
    assert (found["problems"], any("systematics" in part for part in found["unchecked"])) == ([], False)
    record = json.loads(Path("c.json").read_text("utf-8"))
    now = labgme.Certifier.from_state(record["state"]).status.systematics[0].size
    assert (record["status"]["systematics"][0]["size"], now) == pytest.approx((0.13, 0.01), abs=0.005)


def test_a_stored_proof_behind_a_calibrated_chain_verifies_and_keeps_its_charges(cli):
    """The file is a `Certifier` on path:2 with second_photons="proven" and the calibration of version 3."""
    unpack("proven_5.json.gz")
    found = cli("runs", "verify", "c.json", "--json").json
    assert (found["problems"], found["warnings"], found["certified_k"]) == ([], [], 2)
    status = labgme.Certifier.from_state(json.loads(Path("c.json").read_text("utf-8"))["state"]).status
    assert (status.systematics[8].name, status.systematics[8].size) == ("cross-phase", pytest.approx(0.05, abs=0.01))
