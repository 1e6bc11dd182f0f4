"""The stand-in against the vendor's documentation, and `--check` against what a run uses."""

import json
import re
from functools import cache
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

import pytest
from zhinst.core import _core

from labgme import RunFault
from tests.data import shared
from tests.instruments import standin
from tests.instruments.rig import KINDS, server_for, source_on


@cache
def embedded_rules():
    """The node documentation of the installed LabOne version, which its compiled library holds as XML."""
    documents = re.findall(rb"<nodeProps\b.*?</nodeProps>", Path(_core.__file__).read_bytes(), re.DOTALL)
    rules = [rule for document in documents for rule in ElementTree.fromstring(document).iter("leafRule")]
    assert len(rules) > 1000, "zhinst.core no longer embeds its node documentation in this form"
    return [(re.compile(rule.get("match")), rule) for rule in rules if rule.get("match").startswith("/dev")]


def documented(path):
    return [rule for pattern, rule in embedded_rules() if pattern.fullmatch(f"/dev1/{path}")]


def numbered_from_zero(paths):
    return {re.sub(r"/\d+", "/0", path) for path in paths}


def after_a_run(kind, **options):
    """A stand-in that has been through all that the driver does: leftovers, bad blocks and a good one."""
    server = server_for(kind, **options)
    leftovers = (f"qachannels/0/{name}" for name in standin.HOLD_UP)
    server.values |= {path: 1 for path in leftovers if path in server.values}
    server.faults = {0: "holdoff", 1: "clipped"}
    with source_on(server, kind, block=256) as source:
        list(islice(source.blocks(), 1))
    assert len(server.touched) > 20
    return server


@pytest.mark.parametrize("kind", KINDS)
def test_every_node_and_value_is_in_the_documentation_of_the_installed_labone(kind):
    server = after_a_run(kind)
    undocumented = {path for path in numbered_from_zero(server.values) if not documented(path)}
    assert undocumented <= {"qachannels/0/busy"}, "only this one may be absent: it is newer than LabOne 24.10"
    for path, value in {(path, value) for path, value in server.writes if isinstance(value, int)}:
        options = {option.get("value") for rule in documented(path) for option in rule.iter("option")}
        assert not options or str(value) in options, path


def test_the_documentation_shows_a_renamed_node():
    old = numbered_from_zero(server_for("shfqc", current=False).values)
    assert [path for path in old if not documented(path)] == ["qachannels/0/readout/result/errors"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_node_of_the_older_tree_is_in_the_vendors_list_with_its_type(kind):
    listed = json.loads(shared(f"data/zhinst-nodedocs/nodedoc_dev1234_{kind}.json").read_text())
    server = after_a_run(kind) if kind == "uhfqa" else after_a_run(kind, current=False)
    ours = json.loads(server.listNodesJSON("/dev"))
    for path in server.touched:
        assert listed[f"/dev1234/{path}"]["Type"][:7] == ours[f"/{server.serial}/{path}"]["Type"][:7], path
        assert "Read" in listed[f"/dev1234/{path}"]["Properties"] or path.endswith("elf/data")
    for path, value in server.writes:
        node = listed[f"/dev1234/{path}"]
        assert "Write" in node["Properties"], path
        assert "Options" not in node or str(value) in node["Options"], path


@pytest.mark.parametrize("kind", KINDS)
def test_check_reads_every_node_that_a_run_uses_or_misses_it(kind):
    checked = server_for(kind)
    source_on(checked, kind, block=256).check()
    unread = after_a_run(kind).touched - checked.touched
    assert all(re.search(r"(elf/data|reset|clear|^qas/0/result/data/\d/wave)$", path) for path in unread)
    # The driver does without generator/reset where there is none.
    for path in [path for path in unread if not path.endswith("generator/reset")]:
        server = server_for(kind)
        del server.values[path]
        with pytest.raises(RunFault, match=f"lacks the node /{server.serial}/{path}:"):
            source_on(server, kind).check()


@pytest.mark.parametrize("name", ["error/count", "acquired", "data/1/wave"])
def test_check_names_a_node_that_labone_has_renamed(name):
    server = server_for("shfqc")
    path = f"qachannels/0/readout/result/{name}"
    server.values[f"{path}2"] = server.values.pop(path)
    with pytest.raises(RunFault, match=path):
        source_on(server, "shfqc").check()
