import json

import networkx as nx
import numpy as np
import pytest

from labgme.formats.edges import read_edges
from labgme.theory.target import Target
from tests.data import shared
from tests.inputs.forms import assert_refused, written

EDGES = [(0, 1), (1, 2), (1, 3)]
WRITERS = {
    "with data": nx.write_edgelist,
    "without data": lambda graph, path: nx.write_edgelist(graph, path, data=False),
    "commas": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "weighted": nx.write_weighted_edgelist,
    "node-link": lambda graph, path: written(json.dumps(nx.node_link_data(graph, edges="links")), path),
    "savetxt": lambda graph, path: np.savetxt(path, list(graph.edges), header="edges from a to b"),
    "printed": lambda graph, path: written(str(graph.edges), path),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("data", [{}, {"weight": 2}, {"weight": 0.25, "colour": "#f00, dark"}])
def test_what_networkx_and_numpy_write(writer, data):
    for graph in (nx.petersen_graph(), nx.path_graph(4), nx.path_graph(2), nx.cycle_graph(5)):
        nx.set_edge_attributes(graph, dict.fromkeys(graph.edges, data))
        WRITERS[writer](graph, "graph")
        assert read_edges("graph") == list(graph.edges)


@pytest.mark.parametrize(
    "text",
    [
        "# a tree\n0 1  # first\n% other\n1\t2\n 1   3 \n",
        "Edges of the 4 qubit tree\n\n0,1\n1,2\n,\n1,3\n",
        "Sample 7\nSource;Target;Weight\n0;1;0,5\n1;2;1\n1;3;\n",
        "0;1;0,5\n1;2;1,5\n1;3;1\n",
        ",source,target\n0,0,1\n1,1,2\n2,1,3\n",
        "weight,Node 2,Node 1\n3,1,0\n3,2,1\n3,3,1\n",
        "i j\n0 1\n1 2\n1 3\n",
        "left,right\n0,1\n1,2\n1,3\n",
        "0-1\n1 -- 2;\n(1, 3)\n",
        '"0","1"\n"1","2"\n"1","3"\n',
        '{"Edge List": [[0, 1], [1, 2], [1, 3]], "cut edges": [[1, 2]]}',
    ],
)
def test_what_people_type(text):
    assert read_edges(written(text)) == EDGES


def test_what_was_changed_is_told(caplog):
    assert read_edges(written("0 1 1.0\n1 2 {}\n1 3 {'weight': 1}")) == EDGES
    assert not caplog.records
    assert read_edges(written("A tree\n1 2 0.5\n2 3 0.5\n2 4 0.5")) == EDGES
    assert {record.name for record in caplog.records} == {"labgme"}
    title, weights, numbering = caplog.messages
    assert ("title" in title, "weights" in weights, "count from 1" in numbering) == (True, True, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("O 1\n1 2\n2 3", "line 1: 'O 1' is not an edge"),
        ("NaN,1\n1,2\n2,3", "line 1"),
        ("source,target\nNaN,1\n1,2\n2,3", "line 2"),
        ("source,target\n#DIV/0!,1\n1,2\n2,3", "line 2"),
        ("0,1\nsource,target\n1,2", "line 1 holds an edge above the header"),
        ("0 1\n1 2\n2", "line 3"),
        ("0 1\n1 2.5", "line 2"),
        ("0 1\n-1 0", "line 2"),
        ("q0 q1\nq1 q2", "not names"),
        ("0 1 2\n1 2\n2\n", "adjacency list"),
        ("0 1 2\n1 2\n", "number of cells"),
        ("0 1 0\n1 0 1\n0 1 0", "weight 0"),
        ("0 1 {'weight': 0.0}\n1 2 {}", "weight 0"),
        ("0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0", "matrix"),
        ("4 3\n0 1\n1 2\n2 3", "numbers of vertices and edges"),
        ("0,4,1\n1,4,2\n2,4,3", "add a header"),
        ("strength,left,right\n3,0,1\n4,1,2", "name them source and target"),
        ("source,target\n", "no edge"),
        ('{"edges": [[0, 1]], "links": [[1, 2]]}', "exactly one list"),
        ('{"edges": [[0, true]]}', "edge 1"),
        ('{"nodes": [0, 1, 2], "edges": [[0, 1]]}', "3 nodes"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    assert_refused(lambda: read_edges(written(text)), words)


def test_the_ibm_graph():
    target = Target.of(shared("data/ibm-graph-state/103_node_graph.json"))
    assert (target.modes, len(target.edges)) == (103, 116)
