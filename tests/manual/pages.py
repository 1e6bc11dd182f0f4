"""The manual's pages, and a reader who does what a page says."""

import doctest
import re
import shlex
from pathlib import Path
from typing import NamedTuple

from tests.data import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
FILES = ("toml", "csv", "json")
#: A block of `text` is a diagram or a sample of output. Every other kind is saved or run.
KINDS = (*FILES, "console", "python", "pycon", "sh", "text")


class Example(NamedTuple):
    kind: str
    body: str
    #: The last file that the prose before it names.
    file: str | None


def text(page):
    return PAGES[page].read_text("utf-8")


def examples(page):
    parts = re.split(r"(?ms)^```(\w*)\n(.*?)^```$", text(page))
    for prose, kind, body in zip(parts[0::3], parts[1::3], parts[2::3], strict=False):
        last_paragraph = prose.strip().rpartition("\n\n")[2]
        named = re.findall(r"`(\w+\.(?:toml|csv|json|txt))`", last_paragraph)
        yield Example(kind, body, named[0] if named else None)


def shell_lines(page):
    """The commands of the `sh` blocks. They need more than one process, so a page's own test must run them."""
    return [shlex.split(line) for one in examples(page) if one.kind == "sh" for line in one.body.splitlines()]


def shows(output, quoted):
    """Whether the quoted lines occur in order. `...` stands for anything, and lines may be wrapped anywhere."""
    pieces = (" ".join(piece.split()) for line in quoted for piece in line.split("..."))
    return re.search(".*?".join(map(re.escape, pieces)), " ".join(output.split())) is not None


def follow(page, cli, **given):
    """Save each file of a page, and run each command and example, in the page's order.

    `given` are the Python names that the page leaves to its reader. Returns the names after each Python example.
    """
    names, after_each = dict(given), []
    for example in examples(page):
        if example.kind in FILES:
            Path(example.file).write_text(example.body, "utf-8")
        elif example.kind == "console":
            _type(example.body, cli)
        elif example.kind == "python":
            exec(example.body, names)
            after_each.append(dict(names))
        elif example.kind == "pycon":
            session = doctest.DocTestParser().get_doctest(example.body, names, page, page, 0)
            result = doctest.DocTestRunner(verbose=False).run(session, clear_globs=False)
            assert (result.failed, result.attempted > 0) == (0, True), example.body
            names = session.globs
            after_each.append(dict(names))
    return after_each


def _type(session, cli):
    before, *steps = session.split("$ labgme ")
    assert not before, "a console block holds only commands of labgme, with their output"
    for step in steps:
        command, *quoted = step.splitlines()
        arguments = [ROOT / word if word.startswith("tests/") else word for word in shlex.split(command)]
        outcome = cli(*arguments)
        undecided = any(line.startswith("No certificate") for line in quoted)
        assert outcome.status == (3 if undecided else 0), f"{command}\n{outcome.out}{outcome.err}"
        assert shows(outcome.out, quoted), f"{command}\n{outcome.out}"
