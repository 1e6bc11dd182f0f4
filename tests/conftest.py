import gc
import json
import os
from contextlib import nullcontext
from typing import NamedTuple

import pytest
from hypothesis import settings

from labgme.cli import main

# Every core has a worker already, and BLAS threads that spin for each other make small matrices up to 50 times slower.
# NumPy reads these when it is first imported, which is after this file, and child processes inherit them.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

# Without stored bytecode, each of the many child processes would compile all of labgme's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off the imported modules: they stay to the end, and each pass takes most of 1 s."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_xdist_auto_num_workers():
    """One worker more than there are cores, since many tests wait for another process or for a time-out."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_modifyitems(items):
    """Each worker starts on an equal stretch of the list. All but the first start with tests that compile little.

    Otherwise all workers would compile the same inner loops at once, before any is in the cache.
    """
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    quiet = [item for item in items if item.path.parent.name in ("theory", "evaluation")]
    if workers > 1:
        stretch, share = len(items) // workers, len(quiet) // (workers - 1) + 1
        items[:] = [item for item in items if item.path.parent.name not in ("theory", "evaluation")]
        for worker in range(1, workers):
            items[worker * stretch : worker * stretch] = quiet[(worker - 1) * share : worker * share]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refused(self, *words):
        """Whether the command gave status 2 and one line that holds all of `words`."""
        return self.status == 2 and self.err.count("\n") == 1 and all(word in self.err for word in words)


@pytest.fixture(scope="session", autouse=True)
def _own_witnesses(tmp_path_factory):
    """Every test run searches afresh, and its workers share what they find."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LABGME_WITNESSES", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "found"))
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LABGME_SPOOL", str(tmp_path_factory.mktemp("spool")))
    monkeypatch.delenv("LABGME_DB", raising=False)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the `labgme` command in this process. It does not name its waits, which depend on the machine's load."""
    monkeypatch.setattr("labgme.cli.narration.narrating", lambda tell: nullcontext())

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
