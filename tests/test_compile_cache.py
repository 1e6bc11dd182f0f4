"""A compile cache that is damaged or cannot be written costs only time."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

KERNEL = """
from labgme._types import compiled

@compiled()
def tripled(x):
    return 3 * x
"""


@pytest.fixture(autouse=True)
def _own_cache(_own_folder, monkeypatch):
    Path("kernel.py").write_text(KERNEL)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))


def is_compiled_afresh(argument=14):
    """Import and call the kernel as a new process would."""
    spec = importlib.util.spec_from_file_location("kernel", Path("kernel.py").absolute())
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        assert module.tripled(argument) == 3 * argument
    return not module.tripled.stats.cache_hits


def with_a_bit_flipped(data):
    at = len(data) // 4
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], with_a_bit_flipped])
def test_a_damaged_cache_is_compiled_afresh_and_mended(files, damage):
    assert is_compiled_afresh()
    [file] = Path("cache").rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert is_compiled_afresh()
    assert not is_compiled_afresh()


def test_code_for_other_argument_types_is_not_used():
    assert is_compiled_afresh(14)
    assert is_compiled_afresh(0.5)
    for_integers, for_floats = sorted(Path("cache").rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert is_compiled_afresh(0.5)


def test_files_that_cannot_be_replaced_are_left():
    assert is_compiled_afresh()
    for file in list(Path("cache").rglob("*.nb?")):
        file.unlink()
        file.mkdir()
    assert is_compiled_afresh()


def test_without_a_folder_to_write_in_nothing_is_kept_beside_the_source():
    Path("blocked").touch()  # a file in place of the folder, since an administrator may write anywhere
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(Path("blocked", "home").absolute()))
    command = [sys.executable, "-c", "import kernel; print(kernel.tripled(14))"]
    done = subprocess.run(command, env=os.environ | homes, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("42\n", "")
    assert not list(Path().rglob("*.nbi"))
