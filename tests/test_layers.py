"""The shape of the source: imports point one way, and the kernel stands alone."""

import ast
import re
from collections import Counter

import networkx as nx
import pytest

from tests.data import ROOT

#: Parts that share a line do not import each other.
LAYERS = [
    "_activity _compile_cache _threads",
    "errors _types",
    "_fingerprints _model shots",
    "formats",
    "theory",
    "inputs proof",
    "moments guards",
    "design witnesses",
    "values calibration",
    "search systematics",
    "analysis evaluation",
    "status",
    "wording",
    "certifier simulation",
    "records planning",
    "report drivers streaming",
    "runner",
    "cli",
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}
OPTIMISERS_AND_CHANCE = {"clarabel", "cvxpy", "optimize", "random", "secrets", "stats"}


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


PATHS = dict(modules())
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in PATHS.items()}
IMPORTS = nx.DiGraph(
    (name, module)
    for name, tree in TREES.items()
    for other in imported(tree)
    for module in (other, other.rpartition(".")[0])
    if module in TREES
)


def part_of(module):
    return module.split(".")[1] if module.startswith("labgme.") else None


KERNEL = sorted(name for name in TREES if part_of(name) == "proof" and not name.endswith("__init__"))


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


def test_no_modules_import_each_other_in_a_circle():
    assert [circle for circle in nx.strongly_connected_components(IMPORTS) if len(circle) > 1] == []


def test_the_kernel_and_all_that_it_imports_use_no_optimiser_and_no_random_numbers():
    reached = set(KERNEL).union(*(nx.descendants(IMPORTS, name) for name in KERNEL))
    assert "labgme.theory.sweep" in reached
    for name in reached:
        words = {word for other in imported(TREES[name]) for word in other.split(".")}
        words |= {node.attr for node in ast.walk(TREES[name]) if isinstance(node, ast.Attribute)}
        assert not words & OPTIMISERS_AND_CHANCE, name


def test_a_referee_is_told_of_every_file_of_the_kernel():
    named = re.findall(r"`proof/(\w+)\.py`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert {f"labgme.proof.{name}" for name in named} == set(KERNEL)


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
