"""A run says truly whether and where it is recorded."""

import os
import re
import shlex
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import labgme
from labgme.records import save
from labgme.records.store import Store
from labgme.records.urls import Location
from tests.records.examples import real_certifier
from tests.runs import write_config

NOBODY = 65534
posix = pytest.mark.skipif(os.name == "nt", reason="it needs POSIX permissions or quoting")


def quick_run():
    return "run", write_config(budget={"shots": 1})


@contextmanager
def read_only_copy(file):
    """Permissions do not bind root, so root gives up its rights meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copy(file, folder))
        copy.chmod(0o444)
        copy.parent.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or NOBODY)
        try:
            yield copy
        finally:
            os.seteuid(user)


def test_a_run_that_is_recorded_nowhere_exits_1_with_its_result_and_claims_no_record(cli, spool):
    spool.write_text("a file where the folder should be")
    command = "run", write_config(), "--db", "absent/lab.sqlite"
    plain, as_json = cli(*command), cli(*command, "--json")
    assert (plain.status, "Certified: GME" in plain.out, "runs show" in plain.out) == (1, True, False)
    assert "NOT recorded" in plain.err
    assert (as_json.status, as_json.json["certified_k"], as_json.json["run_id"]) == (1, 2, None)
    with pytest.raises(labgme.RunFault, match="NOT recorded"):
        save(real_certifier(), "absent/lab.sqlite")


def test_the_check_passes_on_a_database_that_can_be_written_and_leaves_it_as_it_is(cli, db):
    assert (cli(*quick_run(), "--check", "--db", db).status, Store(db).database.exists()) == (0, False)
    save(real_certifier(), db)
    assert cli(*quick_run(), "--check", "--db", db).status == 0
    assert len(cli("runs", "list", "--db", db, "--json").json) == 1


def test_the_check_notices_a_missing_folder_and_a_file_that_is_no_database(cli):
    absent = cli(*quick_run(), "--check", "--db", "absent/lab.sqlite")
    assert (absent.status, "cannot be written" in absent.err) == (1, True)
    assert cli(*quick_run(), "--check", "--db", "run.toml").refused("not a SQLite database")


@posix
def test_a_read_only_archive_can_be_listed_verified_and_reported_but_fails_the_check(cli, monkeypatch):
    run_id = save(real_certifier(), "lab #1?.sqlite")
    commands = ["runs", "list"], ["runs", "verify", "last"], ["runs", "report", "last"], [*quick_run(), "--check"]
    with tempfile.TemporaryDirectory() as desk:
        Path(desk).chmod(0o777)
        shutil.copy("run.toml", desk)
        for command in commands:  # which imports all that is needed while that is allowed
            assert cli(*command, "--db", "lab #1?.sqlite").status == 0
        file = Path("lab #1?.sqlite").resolve()
        with monkeypatch.context() as moved:
            moved.chdir(desk)
            with read_only_copy(file) as archive:
                listed, verified, reported, checked = (cli(*command, "--db", archive) for command in commands)
                fresh = cli(*commands[-1], "--db", archive.with_name("new.sqlite"))
        assert (listed.status, verified.status, reported.status, run_id in listed.out) == (0, 0, 0, True)
        assert run_id in Path(desk, f"{run_id}.html").read_text("utf-8")
    assert [(one.status, "cannot be written" in one.err) for one in (checked, fresh)] == [(1, True)] * 2


@posix
@pytest.mark.parametrize("db", [None, "the lab's runs.sqlite", "later/lab.sqlite"])
def test_printed_commands_work_as_printed(cli, db):
    options = ["--db", db] if db else []
    ran = cli(*quick_run(), *options)
    Path("later").mkdir()
    printed = re.findall(r"labgme (runs [^`\n]*)", ran.out + cli("runs", "show", "zzz", *options).err)
    [listed] = cli("runs", "list", "--json", *options).json
    assert {command.split()[1] for command in printed} == {"show", "list"}
    for command in printed:
        assert (listed["run_id"] in cli(*shlex.split(command)).out, "--db" in command) == (True, bool(db))


@posix
def test_a_printed_command_has_the_user_and_no_password():
    location = Location.of("postgresql://lab:hunter2@127.0.0.1/runs?sslpassword=hunter2&sslmode=require")
    assert location.command("list") == "labgme runs list --db 'postgresql://lab@127.0.0.1/runs?sslmode=require'"
