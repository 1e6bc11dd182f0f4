"""Each part of labgme imports only from the parts before it."""

import ast

import pytest

from tests.data import ROOT

#: Parts that share a line do not import each other.
LAYERS = [
    "_compile_cache",
    "errors _types",
    "_model shots",
    "formats",
    "theory",
    "inputs witnesses",
    "moments",
    "design",
    "values evaluation",
    "sequential systematics",
    "status",
    "certifier simulation calibration",
    "records planning",
    "report drivers streaming",
    "runner",
    "cli",
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}


def modules():
    for folder, package in {"labgme": "labgme", "drivers": "labgme.drivers", "streaming": "labgme.streaming"}.items():
        for path in (ROOT / folder).rglob("*.py"):
            yield ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]), path


def imported(tree):
    """Every import counts, also one inside a function or only for typing."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in modules()}


def part_of(module):
    return module.split(".")[1] if module.startswith("labgme.") else None


@pytest.mark.parametrize("part", sorted({part_of(name) for name in TREES} - {"__init__", "__main__"}))
def test_imports_point_one_way(part):
    upward = {
        (name, other)
        for name, tree in TREES.items()
        if part_of(name) == part
        for other in imported(tree)
        if part_of(other) != part and LEVEL.get(part_of(other), -1) >= LEVEL[part]
    }
    assert not upward
