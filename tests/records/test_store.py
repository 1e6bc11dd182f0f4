import multiprocessing
import sqlite3
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Engine, event

import labgme
from labgme.errors import InputError
from labgme.records import migrations, schema
from labgme.records.record import Record
from labgme.records.recorder import Recorder
from labgme.records.store import Filter, Store
from tests.records.examples import ENDING, header, status, store_run, trace


def test_a_record_comes_back_as_it_was_given(db):
    final, state = status(shots=10**10, fidelity_bound=-0.0), {"z": [1e-300, 2**70], "a": "é"}
    given = {"sample": "Ω'; DROP TABLE labgme_runs; --", "tags": {"b": "\0", "a": "%"}, "calibration": {"gain": [2e-9]}}
    record = Store(db).get(store_run(db, final, state=state, **given))
    assert record.intact
    assert (record.header, record.status, record.ending) == (header(**given), final, ENDING)
    assert list(record.state.items()) == list(state.items())
    assert repr(record.trace) == repr(tuple(trace(final)))
    assert (record.summary.shots, record.summary.software) == (10**10, labgme.__version__)


def test_names_that_no_text_column_holds_are_escaped(db):
    run_id = store_run(db, sample="a\0b\udcff")
    [found], _ = Store(db).find(Filter(sample="a\0b\udcff"))
    assert (found.run_id, found.sample) == (run_id, r"a\x00b\udcff")
    assert Store(db).get(run_id).intact


def test_the_migrations_give_the_declared_schema(db):
    scripts = ScriptDirectory(str(Path(migrations.__file__).parent))
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == schema.REVISIONS
    with Store(db).database.transaction() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


def test_a_newer_schema_is_refused_and_left_alone(db, cli, spool):
    store_run(db)
    with Store(db).database.transaction() as connection:
        connection.exec_driver_sql(f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'")
    assert cli("runs", "list", "--db", db).refused("9999", "upgrade labgme")
    with pytest.raises(InputError, match="upgrade labgme"):
        Recorder.start(db, header())
    assert not list(spool.iterdir())


def test_reading_creates_nothing(db, cli, tmp_path):
    assert cli("runs", "list", "--json", "--db", db).json == []
    assert cli("runs", "export", "--db", db).json == []
    for command in ("show", "verify", "report"):
        assert cli("runs", command, "last", "--db", db).refused("no runs")
    assert not Store(db).database.exists()
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_no_database_is_refused_and_kept():
    Path("notes.txt").write_text("cooldown 7\n" * 100)
    with pytest.raises(InputError, match="not a SQLite database"):
        Recorder.start("notes.txt", header())
    assert Path("notes.txt").read_text() == "cooldown 7\n" * 100


def test_sqlite_uses_a_write_ahead_log_beside_other_tables():
    with closing(sqlite3.connect("labgme.sqlite")) as connection:
        connection.executescript("CREATE TABLE runs (x); INSERT INTO runs VALUES (7);")
    store_run()
    with closing(sqlite3.connect("labgme.sqlite")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert connection.execute("SELECT * FROM runs").fetchall() == [(7,)]


def test_a_unique_start_of_an_id_is_enough(db):
    store = Store(db)
    document = store.get(store_run(db)).document
    for run_id in ("a1111111111111", "a1211111111111"):
        store.put(Record.sealed(document | {"run_id": run_id}))
    assert store.get("A12").run_id == "a1211111111111"
    with pytest.raises(InputError, match="several"):
        store.get("a1")
    for pattern in ("%", "a_2", ""):
        with pytest.raises(InputError, match="no run"):
            store.get(pattern)


def test_the_state_is_compressed_and_a_list_does_not_read_it():
    store_run(state={"sums": "A" * 5_000_000})
    assert Path("labgme.sqlite").stat().st_size < 200_000
    statements = []

    def note(connection, cursor, statement, *rest):
        statements.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        assert len(Store().find(Filter())[0]) == 1
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    assert "labgme_runs.shots" in statements[-1]
    assert not any("labgme_runs.state" in statement or "*" in statement for statement in statements)


def write_runs(db, fridge, barrier):
    barrier.wait()
    return [store_run(db, state={"sums": f"{fridge} {i}"}, sample=f"{fridge} {i}") for i in range(5)]


@pytest.mark.long
def test_four_processes_open_a_fresh_database_at_once_and_lose_nothing(db, spool):
    context, store = multiprocessing.get_context("spawn"), Store(db)
    with context.Manager() as manager, ProcessPoolExecutor(4, context) as pool:
        barrier = manager.Barrier(5, timeout=120)
        writers = [pool.submit(write_runs, db, fridge, barrier) for fridge in range(4)]
        barrier.wait()
        while not all(writer.done() for writer in writers):
            assert store.find(Filter())[1] == []
            wait(writers, 0.02)
        written = [run_id for writer in writers for run_id in writer.result()]
    assert sorted(summary.run_id for summary in store.find(Filter(verdict="gme"))[0]) == sorted(set(written))
    assert [store.get(run_id).checked().state["sums"] for run_id in written] == [
        f"{fridge} {i}" for fridge in range(4) for i in range(5)
    ]
    assert not list(spool.iterdir())
