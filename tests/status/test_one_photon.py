"""The second test of a run, under the paper's assumption of one photon per mode."""

import copy
from functools import cache

import numpy as np
import pytest

import labgme
from labgme.analysis.stored import restored, state_of
from labgme.certifier import status_of
from labgme.status.audit_blocks import EARLIER_BLOCKS
from labgme.wording.methods import methods_of
from labgme.wording.view import View
from tests.analyses import objections, started
from tests.emulated import Emulator, density, graph_state
from tests.long_emulated import LongEmulator, dephased
from tests.runs import write_config

PATH = labgme.Target.of("path:3")


def with_pairs(pairs, white_noise):
    """The graph state, in which a share of the shots has two photons in every mode."""
    kept, rho = [int(f"{number:b}", 3) for number in range(8)], pairs / 2 * density(np.eye(27)[-1])
    rho[np.ix_(kept, kept)] += (1 - pairs / 2) * graph_state(PATH, white_noise).real
    return rho


@cache
def run(pairs, **settings):
    start = started(PATH, gain_uncertainty=0.01, **settings)
    return list(Emulator(start.design.layout, with_pairs(pairs, 0.35), 0.5).run(start, 0, 2e7, growth=6))


def test_it_is_the_very_test_of_a_run_that_assumes_one_photon():
    for both, assumed in zip(run(0.04), run(0.04, second_photons="assumed"), strict=True):
        assert np.array_equal(both.one_photon.evidence.log_evidence, assumed.evidence.log_evidence)
        assert (both.one_photon.evidence.alpha, both.one_photon.checks) == (assumed.evidence.alpha, assumed.checks)
        assert both.one_photon_claims == assumed.one_photon_claims
        assert (assumed.one_photon, assumed.one_photon_claims.certified_k) == (None, assumed.certified_k)


def test_it_stands_second_and_stops_no_run():
    status = status_of(run(0.04)[-1])
    assert (status.certified_k, status.should_stop) == (3, False)
    assert status.to_json()["one_photon"] == {"certified_k": 2, "depth": 3}
    assert labgme.Status.from_json(status.to_json()).one_photon["depth"] == 3
    page = status._repr_html_()
    assert 0 < page.index(View(status).headline) < page.index("Only if no mode holds a second photon")
    assert "Under the further assumption that no mode holds more than one photon" in methods_of(View(status), 3, "0")
    assert View(status, "assumption_failed").one_photon == View(status_of(run(0.0)[-1])).one_photon == ""


def test_it_is_withdrawn_once_the_second_photons_are_gross():
    end = run(0.09)[-1]
    assert (end.one_photon.evidence.passed(0), end.failures, len(end.one_photon.failures)) == (True, (), 1)
    assert end.one_photon_claims == labgme.OnePhoton(end.certified_k, end.certified.depth) != labgme.OnePhoton(2, 3)
    assert restored(state_of(end)).one_photon_claims == end.one_photon_claims


def test_it_is_stored_verified_and_goes_on():
    *_, earlier, end = run(0.04)
    state, status = state_of(end), status_of(end).to_json()
    assert set(objections(state, status)) <= {EARLIER_BLOCKS}
    assert state_of(restored(state_of(earlier)).advanced(end.total)) == state
    assert objections(state | {"one_photon": None}, status)
    assert objections(state, status | {"one_photon": {"certified_k": 2, "depth": 2}})
    claimed = copy.deepcopy(state_of(run(0.04)[0]))
    claimed["one_photon"]["granted"] = [0, 1]
    with pytest.raises(labgme.InputError, match="claims more than"):
        restored(claimed)
    other = state | {"one_photon": state_of(earlier)["one_photon"]}
    assert "the bets that assume one photon per mode were made on other batches" in objections(other, status)


def test_a_long_chain_gets_a_depth_first_under_the_assumption():
    start = started("path:15", goal="depth:3")
    source = LongEmulator(start.design.layout, 0.25)
    analyses = source.run(start, source.means(dephased(start.design.target, 0.85)), 0, 1e8, first=2**18)
    end = next(analysis for analysis in analyses if analysis.one_photon.goal_met)
    assert end.certified.depth < 3 <= max(map(len, end.one_photon.certified.blocks)) == end.one_photon_claims.depth
    assert objections(state_of(end), status_of(end).to_json()) == []


def test_a_run_that_ends_with_less_says_so_beneath_its_verdict(cli):
    config = write_config(source={"efficiency": 0.4}, budget={"shots": 30_000})
    ran = cli("run", config)
    lines = ran.out.splitlines()
    verdict = next(at for at, line in enumerate(lines) if line.startswith(("No certificate", "Certified")))
    assert (ran.status, "as the paper assumes and this run does not: GME." in lines[verdict + 2]) == (3, True)
    assert "Only if no mode holds a second photon" in cli("runs", "show", "last").out
