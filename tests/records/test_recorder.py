import threading
from pathlib import Path

import pytest

from labgme.errors import InputError, RunFault
from labgme.records import recorder as recorder_module
from labgme.records import resuming, save
from labgme.records.files import read_record
from labgme.records.recorder import Recorder
from labgme.records.schema import runs
from labgme.records.store import Filter, Store
from tests.records.examples import ENDING, FAILED, eventually, header, status, store_run

MIDWAY = status(certified_k=None, shots=500)
ABSENT = "share/lab.sqlite"


def started(db, state=None):
    """A run that has reached its first checkpoint."""
    recorder = Recorder.start(db, header())
    recorder.checkpoint(MIDWAY, [], state or {"sums": 1})
    eventually(lambda: Store(db).get(recorder.run_id).state)
    return recorder


def test_a_run_is_unfinished_from_its_start_and_the_latest_checkpoint_wins(db):
    with Recorder.start(db, header()) as recorder:
        first = Store(db).get(recorder.run_id)
        assert (first.stop_reason, first.status, first.state) == (None, None, None)
        for shots in range(1, 51):
            recorder.checkpoint(status(certified_k=None, shots=shots), [], {"sums": shots})
        eventually(lambda: Store(db).get(recorder.run_id).state == {"sums": 50})
    assert [run.shots for run in Store(db).find(Filter(verdict="unfinished"))[0]] == [50]


def test_a_resumed_run_keeps_its_id_and_one_row(db):
    run_id = store_run(db, MIDWAY, "interrupted", {"sums": 1})
    store_run(db, MIDWAY, "budget")
    recorder, record = Recorder.resume(db, None)
    assert (recorder.run_id, record.state, record.status) == (run_id, {"sums": 1}, MIDWAY)
    assert recorder.finish(status(), [], {"sums": 2}, "certified", ENDING) == []
    record = Store(db).get(run_id).checked()
    assert (record.state, record.stop_reason, len(record.legs)) == ({"sums": 2}, "certified", 2)
    assert len(Store(db).find(Filter())[0]) == 2


@pytest.mark.parametrize(
    ("final", "stop_reason", "words"),
    [
        (status(), "certified", "its certificate"),
        (status(), "exhausted", "its certificate"),
        (MIDWAY, "assumption_failed", "its assumptions"),
        (status(certified_k=None, checks=FAILED), "fault", "its assumptions"),
    ],
)
def test_a_run_with_its_answer_cannot_be_resumed(final, stop_reason, words, spool):
    with pytest.raises(InputError, match=words):
        Recorder.resume(None, store_run(None, final, stop_reason))
    assert not list(spool.iterdir())


def test_an_altered_run_cannot_be_resumed_and_so_sealed_anew():
    run_id = store_run(None, MIDWAY, "assumption_failed")
    with Store().database.transaction() as connection:
        connection.execute(runs.update().values(stop_reason="interrupted"))
    with pytest.raises(InputError, match="altered"):
        Recorder.resume(None, run_id)


def test_a_refused_or_abandoned_resumption_keeps_the_ending():
    def refuse(record):
        raise InputError("other settings")

    run_id = store_run(None, MIDWAY, "interrupted")
    before = Store().get(run_id)
    with pytest.raises(InputError, match="other settings"):
        Recorder.resume(None, run_id, accept=refuse)
    assert Store().get(run_id) == before
    Recorder.resume(None, run_id)[0].close()
    assert (Store().get(run_id).stop_reason, Store().get(run_id).state) == ("interrupted", before.state)


def test_a_live_run_cannot_be_resumed_here_or_elsewhere(db, monkeypatch, tmp_path):
    with started(db) as recorder:
        with pytest.raises(InputError, match="still going"):
            Recorder.resume(db, recorder.run_id)
        monkeypatch.setenv("LABGME_SPOOL", str(tmp_path / "other computer"))
        with pytest.raises(InputError, match="may still be going"):
            Recorder.resume(db, recorder.run_id)
    with Recorder.resume(db, recorder.run_id)[0] as elsewhere:
        assert elsewhere.run_id == recorder.run_id


def test_a_run_without_checkpoints_keeps_showing_that_it_lives(monkeypatch):
    monkeypatch.setattr(recorder_module, "HEARTBEAT_SECONDS", 0.02)
    with started(None) as recorder:
        before = Store().get(recorder.run_id)
        eventually(lambda: Store().get(recorder.run_id).summary.updated_at > before.summary.updated_at)
        assert Store().get(recorder.run_id).state == before.state


def test_a_writer_that_was_taken_for_dead_cannot_overwrite_its_successor(db, monkeypatch, tmp_path, spool):
    first = started(db)
    monkeypatch.setenv("LABGME_SPOOL", str(tmp_path / "other computer"))
    monkeypatch.setattr(resuming, "SILENCE_SECONDS", 0)
    with Recorder.resume(db, first.run_id)[0]:
        [warning] = first.finish(status(), [], {"sums": "late"}, "certified", ENDING)
    assert first.superseded
    assert Store(db).get(first.run_id).summary.certified_k is None
    [kept] = spool.iterdir()
    assert str(kept) in warning
    assert read_record(kept).state == {"sums": "late"}


def test_last_means_a_run_of_this_computer_in_a_shared_database(db, monkeypatch):
    mine = store_run(db, MIDWAY, "interrupted")
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("platform.node", lambda: "other-fridge")
        theirs = store_run(db, MIDWAY, "interrupted")
    with Recorder.resume(db, "last")[0] as recorder:
        assert recorder.run_id == (mine if db.startswith("postgresql") else theirs)


@pytest.mark.parametrize("deliverer", ["a command", "a run"])
def test_a_waiting_record_is_delivered_exactly_once(deliverer, cli, spool):
    recorder = Recorder.start(ABSENT, header())
    [warning] = recorder.finish(status(), [], {"sums": 2}, "certified", ENDING)
    [file] = spool.iterdir()
    assert f"waiting in {file}" in warning
    assert cli("runs", "show", recorder.run_id, "--db", ABSENT, "--json").json["certified_k"] == 2
    assert cli("runs", "list", "--json").json == []
    content = file.read_bytes()
    Path("share").mkdir()
    for _ in range(2):  # The second round is a crash between delivering the file and removing it.
        file.write_bytes(content)
        store_run(ABSENT, sample="other") if deliverer == "a run" else cli("runs", "list", "--db", ABSENT)
        assert not list(spool.iterdir())
        assert [run.run_id for run in Store(ABSENT).find(Filter())[0] if not run.sample] == [recorder.run_id]


def test_a_run_resumes_from_its_waiting_file_and_an_old_copy_does_not_undo_it(cli, spool):
    Recorder.start(ABSENT, header()).finish(MIDWAY, [], {"sums": 1}, "interrupted", ENDING)
    [old] = spool.iterdir()
    content = old.read_bytes()
    Path("share").mkdir()
    Path(ABSENT).touch()
    Path("share").rename("unmounted")
    recorder, record = Recorder.resume(ABSENT, None)
    assert record.state == {"sums": 1}
    Path("unmounted").rename("share")
    assert recorder.finish(status(), [], {"sums": 2}, "certified", ENDING) == []
    old.write_bytes(content)
    assert [run["stop_reason"] for run in cli("runs", "list", "--db", ABSENT, "--json").json] == ["certified"]


def test_a_damaged_waiting_file_is_kept_and_does_not_block_the_others(cli, spool):
    for _ in range(2):
        Recorder.start(ABSENT, header()).close()
    damaged = min(spool.iterdir())
    damaged.write_text("{")
    Path("share").mkdir()
    listed = cli("runs", "list", "--db", ABSENT, "--json")
    assert (len(listed.json), list(spool.iterdir())) == (1, [damaged])
    assert damaged.name in listed.err


def test_a_database_that_hangs_holds_up_neither_checkpoints_nor_the_end(monkeypatch, spool):
    recorder, released = Recorder.start(None, header()), threading.Event()
    monkeypatch.setattr(recorder_module, "DATABASE_SECONDS", 0.05)

    def hang(store, record):
        released.wait()
        raise RunFault("gave up")

    monkeypatch.setattr(Store, "put", hang)
    for sums in (1, 2):
        recorder.checkpoint(MIDWAY, [], {"sums": sums})
        eventually(lambda: list(spool.glob(f"*{sums + 1}.json")))  # noqa: B023 - called within the round
    [warning] = recorder.finish(status(), [], {"sums": 3}, "certified", ENDING)
    released.set()
    assert "does not answer" in warning
    assert [read_record(file).state for file in spool.iterdir()] == [{"sums": 3}]


def test_a_spool_that_cannot_be_written_matters_only_without_the_database(spool):
    spool.write_text("a file where the folder should be")
    assert Store().get(store_run()).intact
    [warning] = Recorder.start(ABSENT, header()).close()
    assert "NOT recorded" in warning


def test_a_checkpoint_that_cannot_be_encoded_is_reported_and_not_raised():
    with Recorder.start(None, header()) as recorder:
        recorder.checkpoint(MIDWAY, [], {(1, 2): 3})
        assert "NOT recorded" in eventually(lambda: recorder.warnings)[0]
        assert recorder.finish(status(), [], {"sums": 1}, "certified", ENDING) == []


def test_save_stores_a_certifier(db, certifier, cli):
    run_id = save(certifier, db, sample="S1", operator="night shift", tags={"cooldown": 7})
    record = Store(db).get(run_id)
    assert (record.stop_reason, record.state, record.status) == ("certified", certifier.state(), certifier.status)
    assert (record.header.sample, record.header.tags) == ("S1", {"cooldown": "7"})
    assert cli("runs", "verify", run_id, "--db", db).status == 0


def test_save_warns_when_the_record_has_to_wait(certifier):
    with pytest.warns(RuntimeWarning, match="waiting in"):
        save(certifier, Path(ABSENT))
