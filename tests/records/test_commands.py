import csv
import io
import json
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest

from labgme.records import save
from labgme.records.record import Record, timestamp
from labgme.records.store import Store
from labgme.values.estimate import Estimate
from labgme.wording.words import at_least, with_error
from tests.records.examples import FAILED, status, store_run


def test_filters(db, cli):
    runs = {
        "a": (status(), "certified", {"sample": "S1", "tags": {"cooldown": "7", "pump": "a=b"}}),
        "b": (status(certified_k=3), "budget", {"sample": "S1", "operator": "night", "tags": {"cooldown": "8"}}),
        "c": (status(certified_k=None), None, {"sample": "S2", "graph": "ring:4"}),
        "d": (status(), "assumption_failed", {}),
    }
    for day, (name, (final, stop_reason, given)) in enumerate(runs.items(), 1):
        document = Store().get(store_run(None, final, stop_reason, **given)).document
        started = timestamp(datetime(2026, 3, day, 23, 30))
        Store(db).put(Record.sealed(document | {"run_id": name * 14, "started_at": started}))
    for options, expected in {
        "": "dcba",
        "--sample S1": "ba",
        "--sample S": "",
        "--operator night": "b",
        "--graph ring:4": "c",
        "--tag cooldown": "ba",
        "--tag cooldown=7 --tag pump=a=b": "a",
        "--tag cooldown=7 --tag cooldown=8": "",
        "--tag cooldown=7 --limit 1": "a",
        "--since 2026-03-02 --until 2026-03-03": "cb",
        "--until 2026-03-02T23:00": "a",
        "--verdict GME": "a",
        "--verdict certified": "ba",
        "--verdict undecided": "c",
        "--verdict unfinished": "c",
        "--verdict withheld": "d",
        "--limit 2": "dc",
    }.items():
        for command in ("list", "export"):
            found = cli("runs", command, "--db", db, "--json", *options.split()).json
            assert "".join(run["run_id"][0] for run in found) == expected, options


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("list --since yesterday", "not a date"),
        ("list --until 9999-12-31", "not a date"),
        ("list --limit 0", "--limit"),
        ("show aaa", "runs list"),
        ("verify absent.json", "no file"),
        ("export last --sample S1", "one or the other"),
        ("export --format csv --json", "both CSV and JSON"),
        ("export -o labgme.sqlite", "is a database"),
        ("export -o .", "cannot write"),
        ("report last -o report.pdf", "--figures"),
    ],
)
def test_bad_input(arguments, words, cli):
    run_id = store_run()
    assert cli("runs", *arguments.split()).refused(words)
    assert Store().get(run_id).intact


def test_show(cli):
    run_id = store_run(sample="S1", instruments=[{"name": "pump", "identity": "Acme,SG1"}])
    text = cli("runs", "show", run_id[:6]).out
    assert all(words in text for words in ("Verdict: GME", "S1", "Z0X1Z2", "at least 0.612", "Acme,SG1", "as stated"))
    data = cli("runs", "show", run_id, "--json").json
    assert (data["run_id"], data["certified_k"], data["stop_reason"], data["shots"]) == (run_id, 2, "certified", 10**6)
    assert data["terms"] == status().to_json()["terms"]


@pytest.mark.parametrize(
    ("final", "stop_reason"),
    [
        (status(), "assumption_failed"),
        (status(checks=FAILED), "interrupted"),
        (status(certified_k=None), "budget"),
        (status(partition=((0, 1), (2, 3)), partition_certified=True), "assumption_failed"),
    ],
)
def test_no_view_makes_a_certificate_of_a_failed_or_undecided_run(final, stop_reason, cli):
    store_run(None, final, stop_reason)
    for command in ("list", "show last", "export --format csv"):
        text = cli("runs", *command.split()).out.replace("The goal, GME, has not been reached", "")
        assert "withheld" in text or "undecided" in text
        assert "GME" not in text
        assert "inseparable" not in text.replace("depth,inseparable,localizable_modes", "")
    [listed], shown = cli("runs", "list", "--json").json, cli("runs", "show", "last", "--json").json
    for data in (listed, shown, *shown["trace"], cli("runs", "export", "last").json):
        assert (data["certified_k"], data.get("certified_partition")) == (None, None)
        assert (data.get("depth") or 1, data.get("inseparable") or False) == (1, False)


def test_a_partition_claims_no_k(cli):
    store_run(None, status(certified_k=None, partition=((0, 1), (2, 3)), partition_certified=True))
    assert "inseparable across 0,1/2,3" in cli("runs", "list").out
    assert cli("runs", "list", "--verdict", "gme", "--json").json == []


def test_names_cannot_drive_the_terminal(cli):
    name = "[red]a\x1b]0;title\x07\x9b2J\r\n\u202e:smile:"
    store_run(sample=name, operator=name, tags={name: name}, settings={name: name}, final=status(warnings=(name,)))
    for command in ("list", "show last", "export --format csv"):
        text = cli("runs", *command.split()).out
        assert r"[red]a\x1b]0;title\x07\x9b2J\r\n\u202e:smile:" in text
        assert text.replace("\n", "").isprintable()
    assert cli("runs", "list", "--json").json[0]["sample"] == name


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", '  =HYPERLINK("x";"y")', "＝1"])
def test_csv_keeps_a_formula_as_text(name, cli):
    store_run(sample=name, operator='Ω, "x";=2')
    assert cli("runs", "export", "-o", "runs.csv").status == 0
    [row] = csv.DictReader(io.StringIO(Path("runs.csv").read_text("utf-8-sig")))
    assert (row["sample"], row["operator"], row["certified_k"]) == (f"'{name}", 'Ω, "x";=2', "2")


def test_csv_of_terms_and_trace_keeps_numbers_as_numbers(cli):
    run_id = store_run(final=status(terms={"X0Z1": Estimate(-0.25, 0.5)}))
    assert cli("runs", "export", "--rows", "terms").out == f'run_id,pauli,value,stderr\n"{run_id}","X0Z1",-0.25,0.5\n'
    rows = list(csv.DictReader(io.StringIO(cli("runs", "export", run_id, "--rows", "trace").out)))
    assert (len(rows), rows[0]["margin"], rows[-1]["shots"], rows[-1]["certified_k"]) == (20, "", "1000000", "2")


def test_export_and_import_move_runs_between_databases(db, cli, certifier):
    save(certifier), save(certifier)
    assert cli("runs", "export", "-o", "all.json").status == cli("runs", "import", "all.json", "--db", db).status == 0
    assert cli("runs", "export", "--db", db).json == json.loads(Path("all.json").read_text())


def test_numbers_are_rounded_honestly():
    assert at_least(0.49999) == "0.499"
    assert with_error(Estimate(0.91234, 0.0341)) == "0.912 ± 0.034"
    assert with_error(Estimate(-312.7, 120.0)) == "-313 ± 120"


def test_listing_loads_nothing_heavy():
    run_id = store_run()
    command = [sys.executable, "-X", "importtime", "-m", "labgme", "runs", "list"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert run_id in done.stdout
    assert "sqlalchemy" in loaded
    assert not loaded & {"alembic", "cvxpy", "matplotlib", "networkx", "numba", "zhinst"}
