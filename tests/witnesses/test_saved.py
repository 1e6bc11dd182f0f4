"""Witnesses that are kept on disk save the search, change no number, and are not taken on trust."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import labgme
from labgme.analysis.rehearsal import rehearsed
from labgme.guards.lowest import lowest_value
from labgme.search import chooser, group, patches, saved
from tests.analyses import started
from tests.heterodyne import noisy, vacuum


@pytest.fixture(autouse=True)
def _empty_folder(monkeypatch):
    monkeypatch.setenv("LABGME_WITNESSES", str(Path("found").absolute()))
    monkeypatch.setattr(saved, "_WORTH_SAVING_SECONDS", 0)
    yield
    forget()


def forget():
    """As a new process would."""
    chooser._typical.cache_clear()
    chooser._local_witness.cache_clear()
    for remembered in (patches.wager_of, patches.preview_of, patches._guarded, patches._plain, patches._reach):
        remembered.cache_clear()


@pytest.fixture
def searches(monkeypatch):
    made, better = [], group._better_witness
    monkeypatch.setattr(group, "_better_witness", lambda *arguments: made.append(arguments) or better(*arguments))
    return made


def state_of_a_run(graph="path:2", **settings):
    forget()
    certifier, rng = labgme.Certifier(graph, **settings), np.random.default_rng(1)
    for _ in range(2):
        certifier.update(noisy(graph, 0.1, 0.8)(4096, rng), vacuum(4096, certifier.target.modes, 0.8, rng))
    return certifier.state()


def files():
    return sorted(Path("found").glob("*"))


@pytest.mark.parametrize("settings", [{}, {"witness": "paper"}, {"second_photons": "assumed"}])
def test_a_second_run_reads_what_the_first_has_searched_and_gets_the_same_numbers(settings, monkeypatch):
    first = state_of_a_run(**settings)
    monkeypatch.setattr(saved, "doing", lambda words: pytest.fail(f"it is {words} again"))
    assert files()
    assert state_of_a_run(**settings) == first


def from_scratch(searches):
    """The searches for a k that had no points to start from. Those for blocks depend on the run's noise."""
    return [claim for _, claim, _, points, *_ in searches if points is None and claim.k]


def test_a_rehearsal_changes_no_number_and_makes_the_search_that_every_run_needs(searches):
    plain = state_of_a_run(gain=1.1)
    for file in files():
        file.unlink()
    forget()
    searches.clear()
    assert rehearsed(started("path:2", gain=1.1)).evidence.epochs
    typical = from_scratch(searches)
    searches.clear()
    assert state_of_a_run(gain=1.1) == plain
    assert (len(typical), from_scratch(searches)) == (2, [])  # with the guard, and for `one_photon`


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped", "folder"])
def test_a_damaged_file_is_searched_again(damage, searches):
    first, count = state_of_a_run(), len(searches)
    contents = [file.read_bytes() for file in files()]
    for file, content, other in zip(files(), contents, contents[1:] + contents[:1], strict=True):
        flipped = content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]
        file.write_bytes({"cut": content[:-1], "flipped": flipped, "swapped": other}.get(damage, b""))
        if damage == "folder":
            file.unlink()
            file.mkdir()
    assert (state_of_a_run(), len(searches)) == (first, 2 * count)


def test_without_a_folder_to_write_in_a_run_goes_on():
    Path("found").touch()
    assert state_of_a_run()["trace"]


def test_other_code_does_not_use_the_files(monkeypatch, searches):
    state_of_a_run()
    count = len(searches)
    monkeypatch.setattr(saved, "_code_digest", lambda: b"another release")
    state_of_a_run()
    assert len(searches) == 2 * count > 0


def test_only_the_files_that_were_used_last_are_kept(monkeypatch):
    monkeypatch.setattr(saved, "_MOST_FILES", 1)
    state_of_a_run()
    assert len(files()) == 1


def first_witness_after_forging(monkeypatch, change):
    """What a run bets on, if someone has changed the guard in each file and put the checksum right."""

    def forged(file, name, found, write=saved._write):
        if (witness := found.witness) and witness.guard:
            found = found._replace(witness=replace(witness, guard=change(witness.guard)))
            forgeries.append(found.witness)
        write(file, name, found)

    forgeries = []
    monkeypatch.setattr(saved, "_write", forged)
    rehearsed(started("path:2"))
    forget()
    return rehearsed(started("path:2")).evidence.epochs[0].witnesses[0], forgeries


def test_a_cheapened_guard_gets_the_bound_that_a_search_finds(monkeypatch):
    witness, forgeries = first_witness_after_forging(
        monkeypatch, lambda guard: replace(guard, prices=tuple(0.8 * price for price in guard.prices))
    )
    [forgery] = [one for one in forgeries if one.guard.prices == witness.guard.prices]
    assert witness.bound < lowest_value(witness) < forgery.bound


@pytest.mark.parametrize("change", [lambda guard: None, lambda guard: replace(guard, kind="classical")])
def test_a_witness_with_a_lesser_guard_is_not_bet_on(monkeypatch, change):
    witness, forgeries = first_witness_after_forging(monkeypatch, change)
    assert forgeries
    assert witness is None or witness.guard.kind == "two photons"


def test_a_search_has_one_blas_thread_and_leaves_the_labs_setting_as_it_was(monkeypatch):
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen, better = [], group._better_witness
    monkeypatch.setattr(group, "_better_witness", lambda *given: seen.append(blas_threads()) or better(*given))
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        state_of_a_run()
        labgme.plan("path:2", 0.3)
        assert (blas_threads(), 2 in before) == (before, True)
    assert len(seen) > 2
    assert all(threads == {1} for threads in seen)
