"""Where the database is, and how to speak of it without its password."""

import os
import re
import shlex
import subprocess
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from labgme.errors import InputError

DEFAULT_FILE = "labgme.sqlite"

_FORMS = "give a file, or postgresql://USER:PASSWORD@HOST:PORT/DATABASE with any @ in the password written as %40"
_WHOLE_URL = re.compile(r"\A(\s*postgres[\w+]*://[^:/]*:).*@", re.DOTALL | re.IGNORECASE)
_URL_IN_TEXT = re.compile(r"(://[^\s:/]*:)\S*@")
_PARAMETER = re.compile(r"""(password=)('[^']*'|"[^"]*"|[^\s&]*)""", re.IGNORECASE)
_MISTYPED_URL = re.compile(r"\A(postgres(ql)?|sqlite)(\+\w+)?:|\A.{2,}:.*@|password=", re.IGNORECASE)


def redact(text: str) -> str:
    """`text` with *** for the password of every URL in it, and for every `password=...`."""
    for pattern in (_WHOLE_URL, _URL_IN_TEXT):
        text = pattern.sub(r"\1***@", text)
    return _PARAMETER.sub(r"\1***", text)


def redact_all(data: Any) -> Any:
    """JSON data with every string redacted, and *** for the value of every key that ends in "password"."""
    if isinstance(data, dict):
        return {
            redact(key): "***" if value and key.lower().endswith("password") else redact_all(value)
            for key, value in data.items()
        }
    if isinstance(data, list):
        return [redact_all(item) for item in data]
    return redact(data) if isinstance(data, str) else data


def quoted(word: str) -> str:
    """`word` as one argument for this computer's shell."""
    return subprocess.list2cmdline([word]) if os.name == "nt" else shlex.quote(word)


@dataclass(frozen=True)
class Location:
    """A SQLite file or a PostgreSQL database. `name` is safe to print and to store."""

    name: str
    url: URL = field(repr=False)
    file: Path | None = None

    def command(self, words: str) -> str:
        """A `labgme runs` command to paste: with `--db` unless this is the default database, but with no password."""
        with suppress(InputError):
            if Location.of(None).url == self.url:
                return f"labgme runs {words}"
        db = self.name
        if not self.file:
            secret = [key for key in self.url.query if key.lower().endswith("password")]
            url = self.url.difference_update_query(secret)._replace(drivername="postgresql", password=None)
            db = url.render_as_string()
        return f"labgme runs {words} --db {quoted(db)}"

    @classmethod
    def of(cls, db: str | os.PathLike[str] | None) -> Self:
        """The database of `--db`, else of `LABGME_DB`, else `labgme.sqlite` in the working folder."""
        text = os.fspath(db or os.environ.get("LABGME_DB") or DEFAULT_FILE).strip()
        # No message quotes the text: where a URL is malformed, nobody can tell which part is the password.
        malformed = InputError(f"the database URL is malformed: {_FORMS}")
        if "://" not in text:
            if _MISTYPED_URL.search(text):
                raise malformed
            return cls._of_file(text)
        try:
            url = make_url(text)
        except (ArgumentError, ValueError):
            raise malformed from None
        backend = url.get_backend_name().lower()
        if backend == "sqlite" and not (url.host or url.username or url.query):
            return cls._of_file(url.database or "")
        if backend == "sqlite" or text.count("@") > 1:
            raise malformed
        if backend not in ("postgresql", "postgres"):
            raise InputError(f"records go to SQLite or PostgreSQL, not to {backend!r}: {_FORMS}")
        query = {key: value for key, value in url.query.items() if key in ("host", "port", "dbname", "service")}
        public = URL.create("postgresql", None, None, url.host, url.port, url.database, query)
        return cls(public.render_as_string(), url.set(drivername="postgresql+psycopg"))

    @classmethod
    def _of_file(cls, text: str) -> Self:
        if text in ("", ":memory:") or "\0" in text:
            raise InputError(f"the database needs a file name, or its records would be lost: {_FORMS}")
        file = Path(os.path.realpath(os.path.expanduser(text)))  # noqa: PTH111 - Path.expanduser raises on ~typo
        if os.path.isdir(file):  # noqa: PTH112 - Path.is_dir raises on a share that is out of reach
            raise InputError(f"the database {file} is a folder: name a file, such as {file / DEFAULT_FILE}")
        return cls(str(file), URL.create("sqlite", database=str(file)), file)
