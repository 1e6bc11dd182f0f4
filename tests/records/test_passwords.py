import socket
import sys
import traceback
from pathlib import Path

import pytest

from labgme.errors import InputError
from labgme.records.recorder import Recorder
from labgme.records.store import Store
from labgme.records.urls import Location, redact
from tests.records.examples import ENDING, header, status


@pytest.mark.parametrize(
    ("text", "clean"),
    [
        ("postgresql://lab:hunter2@db/runs", "postgresql://lab:***@db/runs"),
        ("postgresql://lab:hun ter/2@x@db/runs", "postgresql://lab:***@db/runs"),
        (
            "no route to postgresql+psycopg://lab:a@b:c@db:5432, sorry",
            "no route to postgresql+psycopg://lab:***@db:5432, sorry",
        ),
        ("postgresql://db/runs?password=hunter2&sslmode=require", "postgresql://db/runs?password=***&sslmode=require"),
        ("host=db sslpassword='hunter 2' user=lab", "host=db sslpassword=*** user=lab"),
        ("tcp://127.0.0.1:5555", "tcp://127.0.0.1:5555"),
        ("tcp://127.0.0.1:5555 was set up by lab@example.org", "tcp://127.0.0.1:5555 was set up by lab@example.org"),
    ],
)
def test_redact(text, clean):
    assert redact(text) == clean


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://lab:hunter2/runs",
        "postgresql://lab:a@hunter2@db/runs",
        "postgresql:/lab:hunter2@db/runs",
        "lab:hunter2@db/runs",
        "host=db password=hunter2",
        "mysql://lab:hunter2@db/runs",
        "://lab:hunter2@db",
        "sqlite://lab:hunter2@db/runs",
        "sqlite://",
        ":memory:",
        ".",
    ],
)
def test_an_unusable_url_is_refused_without_being_quoted(url, tmp_path):
    with pytest.raises(InputError) as refusal:
        Recorder.start(url, header())
    assert "hunter2" not in "".join(traceback.format_exception(refusal.value))
    assert not list(tmp_path.iterdir())


def test_the_option_goes_before_the_variable_and_that_before_the_default(monkeypatch):
    assert Location.of(None).file == Path("labgme.sqlite").resolve()
    monkeypatch.setenv("LABGME_DB", "sqlite:///shared.sqlite")
    assert Location.of(None).file == Path("shared.sqlite").resolve()
    assert Location.of("postgres://lab:hunter2@db:5433/runs?password=x").name == "postgresql://db:5433/runs"


def test_a_missing_driver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match="psycopg"):
        Store("postgresql://lab:hunter2@127.0.0.1/runs")


def test_no_password_reaches_a_record_a_file_name_or_a_message(cli, spool):
    pytest.importorskip("psycopg", reason="the postgres extra is not installed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"postgresql://lab:hunter2@127.0.0.1:{deaf.getsockname()[1]}/runs"
        recorder = Recorder.start(
            url, header(settings={"record": {"db": url, "Password": "hunter2"}}, tags={"db": url})
        )
        warnings = recorder.finish(status(), [], {}, "fault", ENDING | {"detail": f"lost {url}"})
        listed, shown = cli("runs", "list", "--db", url), cli("runs", "show", recorder.run_id, "--db", url)
    assert (listed.status, shown.status) == (1, 0)
    assert recorder.run_id in listed.err
    [file] = spool.iterdir()
    assert "hunter2" not in repr([warnings, listed, shown, file, file.read_text(), Location.of(url)])
