"""Edge lists, as text or JSON."""

import logging
import re
from itertools import takewhile
from typing import Any, NamedTuple

import networkx as nx

from labgme._types import Edge
from labgme.errors import InputError
from labgme.formats.table import find_table
from labgme.formats.text import (
    COMMENT,
    PathLike,
    folded,
    is_json,
    located,
    number_in,
    parse_json,
    quoted,
    read_text,
    trimmed,
)

MAX_MEGABYTES = 4  # about 200 bytes for each edge of the largest graph; a larger file is the wrong one
MAX_LINES = 200_000  # ten for each edge of the largest graph, which leaves room for comments and repeats

_log = logging.getLogger("labgme")
_JSON_KEYS = {"edges", "edgelist", "links", "couplingmap"}
_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("control", "target"),
    *("ij", "uv", "ab"),
    *((f"{word}1", f"{word}2") for word in ("node", "vertex", "qubit", "mode", "q", "v")),
]
_WEIGHT = re.compile(r"""weight['"]+: *(?:np\.\w+\()?([-+.\deE]+)""")


class _Line(NamedTuple):
    place: str
    text: str
    cells: list[str]


def read_edges(path: PathLike) -> list[Edge]:
    """The edges in a file. Vertices 1 to n become 0 to n - 1. What was changed or left out is logged as a warning."""
    notes: list[str] = []
    with located(path):
        text = read_text(path, megabytes=MAX_MEGABYTES, lines=MAX_LINES)
        edges = _from_json(text, notes) if is_json(text) else _from_text(text, notes)
        if not edges:
            raise InputError("holds no edge: write two vertex numbers (not names) on each line, such as 0 1")
    vertices = {vertex for edge in edges for vertex in edge}
    if (min(vertices), max(vertices)) == (1, len(vertices)):
        notes.append("the vertices count from 1, so vertex 1 is taken as vertex 0, and so on")
        edges = [(a - 1, b - 1) for a, b in edges]
    for note in dict.fromkeys(notes):
        _log.warning("%s: %s", path, note)
    return edges


def _vertex(cell: str) -> int | None:
    """A vertex is a whole number, which NumPy and pandas may have written as 1.0 or 1.000000e+00."""
    number = number_in(cell) if "," not in cell else None
    return int(number) if number is not None and 0 <= number < 10**9 and number == int(number) else None


def _edge(line: _Line, notes: list[str]) -> Edge:
    """The edge of the cells `vertex, vertex[, weight]`."""
    a, b = (_vertex(cell) for cell in [*line.cells, "", ""][:2])
    if a is None or b is None or len(line.cells) > 3:
        raise InputError(
            f"{line.place}: {quoted(line.text)} is not an edge: write two whole numbers from 0 on each line, such as "
            "0 1 (not names, an adjacency list or a matrix), and start a comment with #"
        )
    weight = number_in(line.cells[2] or "1") if line.cells[2:] else 1
    if weight == 0:
        raise InputError(f"{line.place}: {quoted(line.text)} has weight 0: list only the edges that the graph has")
    if weight != 1:
        notes.append("weights and other edge data are ignored, since every edge of a graph state is a full CZ gate")
    return a, b


def _cells(line: str) -> list[str]:
    """The cells of a line. Of networkx's dictionary of edge data only the weight is kept."""
    line, _, data = line.partition("{")
    line = re.sub(r"^(\d+) *(?:--?|->) *(\d+);?$", r"\1 \2", trimmed(re.sub(r'[()\[\]"]', "", line)))
    has_decimal_comma = not re.match(r"\d+ *,", line) and re.search(r"\d[;\s]+\d+[;\s]+-?\d+,\d", line[:100])
    cells = [trimmed(cell) for cell in re.split(r"[;|\s]+" if has_decimal_comma else r"[,;|\s]+", line)]
    return [cell for cell in cells if cell] + _WEIGHT.findall(data)


def _from_text(text: str, notes: list[str]) -> list[Edge]:
    text = re.sub(rf"(?m){COMMENT}.*|^[ \t]*%.*", "", text)
    if table := find_table(text, lambda names: bool(_columns(names))):
        columns = _columns(table.header)
        titles = [_Line(place, title, _cells(title)) for place, [title] in table.titles]
        lines = [_Line(place, ", ".join(cells), [cells[at] for at in columns]) for place, cells in table.rows]
        if stray := next((title for title in titles if len(title.cells) > 1 and _is_edge_like(title, 2)), None):
            raise InputError(f"{stray.place} holds an edge above the header: move it down, or start it with #")
        return [_edge(line, notes) for line in lines]
    lines = [
        _Line(f"line {number}", line.strip(), cells)
        for number, line in enumerate(text.split("\n"), 1)
        if (cells := _cells(line))
    ]
    titles = list(takewhile(_is_title, lines))
    notes += [f"{title.place} is taken as a title: {quoted(title.text)}" for title in titles[:3]]
    lines = lines[len(titles) :]
    if titles and lines and len(re.split(r"[,;\t]", titles[-1].text)) == len(lines[0].cells) > 2:
        raise InputError(f"{titles[-1].place} does not say which columns are vertices: name them source and target")
    edges = [_edge(line, notes) for line in lines]
    if edges:
        _refuse_other_readings(lines, edges)
    return edges


def _is_edge_like(line: _Line, vertices: int) -> bool:
    """Whether the line is as short as an edge, and has `vertices` whole numbers."""
    return len(line.cells) <= 3 and sum(_vertex(cell) is not None for cell in line.cells) >= vertices


def _is_title(line: _Line) -> bool:
    """Whether a line is a title to skip. `NaN 1` and `O 1` are mistyped edges, whose loss would change the graph."""
    starts_as_edge = all(_vertex(cell) is not None for cell in line.cells[:2])
    return bool(re.search(r"[^\W\d]{2}|\ufffd", line.text)) and not (starts_as_edge or _is_edge_like(line, 1))


def _columns(header: list[str]) -> list[int]:
    """Where a header puts the two vertices and the weight; nowhere if it is no header."""
    names = [folded(name) for name in header]
    for ends in _ENDS:
        if set(ends) <= set(names) and abs(names.index(ends[0]) - names.index(ends[1])) == 1:
            return [names.index(name) for name in (*ends, "weight") if name in names]
    return []


def _refuse_other_readings(lines: list[_Line], edges: list[Edge]) -> None:
    """Refuse a list without a header if its first line may be the graph's size, or its first column row numbers."""
    first = lines[0]
    if len(edges) > 2 and edges[0] == (len({vertex for edge in edges[1:] for vertex in edge}), len(edges) - 1):
        raise InputError(
            f"{first.place}: {quoted(first.text)} may be an edge or the numbers of vertices and edges: "
            "move an edge to the end of the file, or remove the numbers"
        )
    if odd := next((line for line in lines if len(line.cells) != len(first.cells) and "{" not in line.text), None):
        raise InputError(f"{odd.place} and {first.place} differ in their number of cells: write one edge on each line")
    if len(first.cells) == 3 and [a - edges[0][0] for a, _ in edges] == list(range(len(edges))):
        others = [(_vertex(line.cells[1]), _vertex(line.cells[-1])) for line in lines if "{" not in line.text]
        graph: nx.Graph[int] = nx.Graph([(a, b) for a, b in others if a is not None and b is not None and a != b])
        if len(graph.edges) == len(edges) and nx.is_connected(graph) and len({b for _, b in others}) > 1:
            raise InputError(
                "the three columns may be row,source,target or source,target,weight: add a header that names them"
            )


def _from_json(text: str, notes: list[str]) -> list[Edge]:
    # A printed Python list of tuples differs from JSON only in its brackets.
    document = parse_json(text if '"' in text else text.replace("(", "[").replace(")", "]"))
    members = {folded(key): value for key, value in document.items()} if isinstance(document, dict) else {}
    found = [members[key] for key in _JSON_KEYS & set(members)] if isinstance(document, dict) else [document]
    if len(found) != 1 or not isinstance(found[0], list):
        raise InputError('needs exactly one list of edges: write {"edges": [[0, 1], [1, 2]]}')
    if len(found[0]) > MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} entries: check that it is the right file")
    lines = [_json_line(number, item) for number, item in enumerate(found[0], 1)]
    edges = [_edge(line, notes) for line in lines]
    joined = {vertex for edge in edges for vertex in edge}
    if isinstance(nodes := members.get("nodes"), list) and len(nodes) > len(joined):
        raise InputError(f"lists {len(nodes)} nodes, but only {len(joined)} have an edge: certify each part alone")
    return edges


def _json_line(number: int, item: Any) -> _Line:
    if isinstance(item, dict):
        members = {folded(key): value for key, value in item.items()}
        cells = [members.get("source"), members.get("target"), members.get("weight", 1)]
    else:
        listed = item if isinstance(item, list) else [item]
        cells = [cell.get("weight", 1) if isinstance(cell, dict) else cell for cell in listed]
    texts = [trimmed(str(cell)) for cell in cells]
    return _Line(f"edge {number}", ", ".join(texts), texts)
