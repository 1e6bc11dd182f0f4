import json
from pathlib import Path

import pytest
from sqlalchemy import Double, Integer, LargeBinary

from labgme.records import save
from labgme.records.record import Record
from labgme.records.recorder import Recorder
from labgme.records.schema import row_of, runs
from labgme.records.store import Store
from tests.records.examples import header


def altered(column, record):
    """Another value that the column could well hold."""
    value = record.document[column.name]
    if isinstance(column.type, Integer | Double):
        return value + 1
    if isinstance(value, dict):
        value = value | {"note": "1"}
    elif isinstance(value, list):
        value = [*value, value[0] if value else {}]
    else:
        value = {} if column.name == "calibration" else f"{value}x"
    return row_of(Record(record.document | {column.name: value}))[column.name]


def test_a_change_to_any_column_fails(db, certifier, cli):
    store = Store(db)
    record = store.get(save(certifier, db))

    def verify_with(row):
        with store.database.transaction() as connection:
            connection.execute(runs.update().values(row))
        return cli("runs", "verify", "last", "--db", db, "--json")

    for column in runs.c:
        outcome = verify_with(row_of(record) | {column.name: altered(column, record)})
        assert (outcome.status, outcome.json["verified"], outcome.json["certified_k"]) == (1, False, None), column.name
    assert verify_with(row_of(record)).json["certified_k"] == 2


@pytest.mark.parametrize("name", ["shots", "tags", "legs", "status", "state", "target"])
def test_rubbish_in_a_column_gives_a_message(name, certifier, cli):
    save(certifier)
    rubbish = "x'00'" if isinstance(runs.c[name].type, LargeBinary) else "'[1'"
    with Store().database.transaction() as connection:
        connection.exec_driver_sql(f"UPDATE labgme_runs SET {name} = {rubbish}")
    assert cli("runs", "list").status == 0
    for command in ("verify", "show", "report"):
        outcome = cli("runs", command, "last")
        assert outcome.status == 1
        assert "altered" in outcome.out + outcome.err


@pytest.fixture
def certificate(certifier, cli):
    assert cli("runs", "export", save(certifier, "gone.sqlite"), "--db", "gone.sqlite", "-o", "c.json").status == 0
    Path("gone.sqlite").unlink()
    return json.loads(Path("c.json").read_text())


def test_a_certificate_verifies_without_the_database(certificate, cli):
    assert (certificate["format"], certificate["version"]) == ("labgme-run", 1)
    Path("c.json").write_text(json.dumps(certificate, sort_keys=True), "utf-16")
    outcome = cli("runs", "verify", "c.json")
    assert outcome.status == 0
    assert "GME" in outcome.out
    assert "not a signature" in outcome.out
    assert not list(Path().glob("*.sqlite"))


def test_a_certificate_without_any_one_key_fails(certificate, cli):
    for key in set(certificate) - {"format", "version"}:
        Path("c.json").write_text(json.dumps({name: value for name, value in certificate.items() if name != key}))
        assert [cli("runs", command, "c.json").status for command in ("verify", "show")] == [1, 1], key


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record.update(certified_k=3),
        lambda record: record.update(certified_partition="0/1,2"),
        lambda record: record.update(state=None),
        lambda record: record.update(graph="ring:3"),
        lambda record: record["target"]["edges"].append([0, 2]),
        lambda record: record["status"].update(alpha=1e-9),
        lambda record: record["status"]["terms"]["X0Z1"].update(value=0.999),
        lambda record: record["state"]["sums"].update(signal=record["state"]["sums"]["reference"]),
    ],
)
def test_a_fresh_digest_does_not_save_a_verdict_that_does_not_follow(change, certificate, cli):
    change(certificate)
    Path("c.json").write_text(json.dumps(Record.sealed(certificate).document))
    outcome = cli("runs", "verify", "c.json")
    assert outcome.status == 1
    assert "digest" not in outcome.out


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"certified_k": 2, "certified_k": null}', "repeated"),
        ('{"certified_k": 2}', "not the record"),
        ("[]", "0 runs"),
        ('{"format": "labgme-run", "version": 2}', "upgrade labgme"),
    ],
    ids=lambda value: value[:20],
)
def test_other_files_are_refused(content, words, cli):
    Path("c.json").write_text(content)
    assert cli("runs", "verify", "c.json").refused(words)


def test_a_run_without_shots_verifies_and_certifies_nothing(cli):
    Recorder.start(None, header()).close()
    outcome = cli("runs", "verify", "last")
    assert outcome.status == 0
    assert "certifies nothing" in outcome.out


def test_import_stores_an_intact_certificate_once(db, certificate, cli):
    assert [cli("runs", "import", "c.json", "--db", db, "--json").json[0]["stored"] for _ in range(2)] == [True, False]
    assert Store(db).get("last").document == certificate
    Path("c.json").write_text(json.dumps(certificate | {"run_id": "b" * 14}))
    assert cli("runs", "import", "c.json", "--db", db).status == 1
