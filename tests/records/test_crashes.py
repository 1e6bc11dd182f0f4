from pathlib import Path

import pytest

from labgme.errors import InputError
from labgme.records import recorder
from labgme.records.files import read_record
from labgme.records.store import Filter, Store
from labgme.runner import run
from tests.records.examples import eventually
from tests.records.live_runs import kill_run, only_record, write_config
from tests.records.servers import OwnServer


@pytest.fixture
def uninterrupted():
    """The record of the run when nothing happens to it."""
    return Store("calm.sqlite").get(run(write_config("."), db="calm.sqlite").run_id)


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_sums_and_evidence(db, spool, uninterrupted, cli):
    def under_way():
        if not any(summary.shots >= 30_000 for summary in Store(db).find(Filter())[0]):
            return False
        with pytest.raises(InputError, match="still going"):
            recorder.Recorder.resume(db, None)
        return True

    assert kill_run(write_config(".", rate=5e4), db, spool, resume=None, when=under_way)
    [listed] = cli("runs", "list", "--db", db, "--json").json
    assert listed["stop_reason"] is None
    assert 0 < listed["shots"] < uninterrupted.summary.shots
    assert cli("runs", "verify", "last", "--db", db).status == 0
    assert cli("run", write_config("."), "--resume", "last", "--db", db).status == 3
    resumed = only_record(db)
    assert (resumed.run_id, resumed.stop_reason) == (listed["run_id"], "budget")
    assert resumed.state["sums"] == uninterrupted.state["sums"]
    assert resumed.status.evidence == pytest.approx(uninterrupted.status.evidence)
    assert not list(spool.iterdir())


def test_stopping_postgresql_in_mid_run_loses_nothing(spool, uninterrupted, cli, monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0.05)
    with OwnServer() as server:
        stopped_at = []

        def stop_once(status):
            if status.shots and not stopped_at:
                server.stop()
                stopped_at.append(status.shots)

        outcome = run(write_config(".", rate=4e5), db=server.url, progress=stop_once)
        assert stopped_at[0] < outcome.status.shots == uninterrupted.summary.shots
        [file] = spool.iterdir()
        assert f"waiting in {file}" in outcome.status.warnings[-1]
        assert "not-for-the-record" not in Path(file).read_text() + repr(outcome)
        waiting = read_record(file)
        server.start()
        assert cli("runs", "verify", outcome.run_id, "--db", server.url).status == 0
        assert only_record(server.url) == waiting
        assert waiting.state["sums"] == uninterrupted.state["sums"]
        assert not list(spool.iterdir())

        # A run that outlasts the outage catches up by itself.
        server.stop()
        with recorder.Recorder.start(server.url, waiting.header) as second:
            assert second.warnings
            server.start()
            eventually(lambda: not second.warnings)
            assert Store(server.url).get(second.run_id).intact
