"""PostgreSQL for tests. `.ci/postgres` sets the two variables that are read here."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest


def _from_environment(name):
    if name not in os.environ:
        pytest.skip("no PostgreSQL server: run the tests under .ci/postgres")
    return os.environ[name]


@contextmanager
def fresh_database():
    """The URL of an empty database on the shared test server."""
    url, name = _from_environment("LABGME_TEST_POSTGRES"), f"test_{secrets.token_hex(6)}"
    import psycopg

    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
        yield f"{url.rpartition('/')[0]}/{name}"
        connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


class OwnServer:
    """A server on loopback that one test may stop and start."""

    def __enter__(self):
        self._programs = Path(_from_environment("LABGME_TEST_POSTGRES_BIN"))
        self._folder = tempfile.mkdtemp(prefix="labgme-postgres.", dir="/tmp")
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self._port = free.getsockname()[1]
        self.url = f"postgresql://labgme:not-for-the-record@127.0.0.1:{self._port}/postgres"
        self._run("initdb", "--username=labgme", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def start(self):
        options = f"-p {self._port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def stop(self, check=True):
        """Stop as a power cut would, with no checkpoint."""
        self._run("pg_ctl", "stop", "--mode=immediate", check=check)

    def __exit__(self, *error):
        self.stop(check=False)
        shutil.rmtree(self._folder)

    def _run(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=check, capture_output=True)
