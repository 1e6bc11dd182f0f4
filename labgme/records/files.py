"""A record as a JSON file: the exported certificate, and the copy that waits for the database."""

import json
from pathlib import Path

from labgme.errors import InputError
from labgme.formats.text import located, refuse_deep_json
from labgme.records.record import FORMAT, VERSION, Record

MAX_BYTES = 2**30  # a file of records is parsed whole, so this bounds the memory


def holds_database(path: Path) -> bool:
    """Whether a file is a SQLite database."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def read_record(path: Path) -> Record:
    """The one record in a file, which may or may not be intact."""
    records = read_records(path)
    if len(records) != 1:
        raise InputError(f"{path} holds {len(records)} runs, not one: export a single run, or use `labgme runs import`")
    return records[0]


def read_records(path: Path) -> list[Record]:
    """The records in a file that holds one, or a list of them."""
    remedy = "give a file written by `labgme runs export`"
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 GiB: export fewer runs at a time")
    stored = path.read_bytes()
    with located(path):
        refuse_deep_json(stored)
    try:
        data = json.loads(stored, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}): {remedy}") from None
    documents = data if isinstance(data, list) else [data]
    for document in documents:
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{path} is not the record of a run: {remedy}")
        if document.get("version") != VERSION:
            raise InputError(f"{path} has format version {document.get('version')!a}, not {VERSION}: upgrade labgme")
    return [Record(document) for document in documents]


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Refuse a repeated JSON key: a person would read its first value, and the digest would cover the second."""
    data = dict(pairs)
    if len(data) < len(pairs):
        raise ValueError("a key is repeated")
    return data
