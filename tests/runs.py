"""Settings files, processes and stored records for tests of whole runs."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from labgme.records.store import Store


def free_addresses():
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(2)]
    return {name: f"tcp://127.0.0.1:{port}" for name, port in zip(("data", "control"), ports, strict=True)}


def write_config(name="run.toml", **changes):
    """A quick, seeded run on path:3. Each keyword updates one table."""
    tables = {
        "target": {"graph": "path:3"},
        "source": {"kind": "simulator", "efficiency": 0.8, "white_noise": 0.1, "seed": 1, "block": 4096},
    }
    lines = []
    for table in tables | changes:
        entries = tables.get(table, {}) | changes.get(table, {})
        lines += [
            f"[{table}]",
            *(f"{key} = {json.dumps(value)}" for key, value in entries.items() if value is not None),
        ]
    Path(name).write_text("\n".join(lines))
    return name


@contextmanager
def process(*arguments, **options):
    """`labgme` as a process of its own, which does not outlive the block."""
    command = [sys.executable, "-m", "labgme", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as running:
        try:
            yield running
        finally:
            running.kill()


def read_until(running, word):
    """Read a process's output up to a line with that word, and return what was read."""
    lines = []
    while not lines or word not in lines[-1]:
        lines.append(running.stdout.readline())
        assert lines[-1], f"the process ended before {word!r}: {''.join(lines)}"
    return "".join(lines)


def stored(run_id):
    return Store(None).get(run_id)
