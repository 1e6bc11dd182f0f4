"""Every view says the same of a status."""

import csv
import html
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from labgme.analysis.trace import Progress
from labgme.cli.conduct import report
from labgme.records.store import Store
from labgme.report.figures import draw
from labgme.report.page import render, render_record
from labgme.report.series import Series
from labgme.runner.journal import Outcome
from labgme.theory.frames import target_from
from labgme.theory.target import Target
from labgme.values.estimate import Estimate
from labgme.wording.methods import methods_of
from labgme.wording.view import View
from tests.records.examples import FAILED, status, store_run, trace
from tests.report.examples import full_status

TARGET = Target.of("path:6")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("labgme.report.page.draw", lambda *_: b"")


@pytest.fixture
def views(cli, capsys, no_figures):
    """The text of the terminal's summary, `runs show`, the report, the live page and Jupyter."""

    def texts(final, reason):
        record = Store().get(store_run(None, final, reason, graph="path:6"))
        report(Outcome(None, final, reason, ""), as_json=False)
        pages = [render_record(record), render(TARGET, final, (), reason, live=True), final._repr_html_()]
        shown = [capsys.readouterr().out, cli("runs", "show", "last").out, *map(html.unescape, pages)]
        return [" ".join(text.split()) for text in shown]

    return texts


def test_photons_stabilizers_and_the_budget_are_shown(views):
    final = full_status()
    sharpest = min(final.stabilizers, key=lambda label: final.stabilizers[label].stderr)
    expected = ("0.25", f"{len(final.stabilizers)} further stabilizers", sharpest, "17 % of the margin", "0.12 %")
    for text in views(final, "certified"):
        assert [words for words in expected if words not in text] == []
        assert "not been reached" not in text


def test_a_missed_goal_is_named_and_nothing_holds(views):
    final = full_status(certified_k=3, stop_reason=None)
    assert View(final, "budget").tone == "open"
    for text in views(final, "budget"):
        assert ("3-insepara" in text, "The goal, GME, has not been reached" in text) == (True, True)
        assert "holds unless" not in text


def test_a_failed_assumption_leaves_no_claim(views):
    for text in views(full_status(checks=FAILED), "assumption_failed"):
        assert "withheld" in text or "an assumption failed" in text
        assert not any(words in text for words in ("Certified:", "undecided", "holds unless", "0.612"))


def test_terms_are_shown_at_the_learned_phases(views):
    labels = full_status().terms
    wrong, right = dict.fromkeys(labels, Estimate(0.0123, 0.002)), dict.fromkeys(labels, Estimate(0.8765, 0.002))
    final = full_status(terms=wrong, aligned_terms=right)
    for text in views(final, "certified"):
        assert ("Terms at the learned phases" in text, "0.8765" in text, "0.0123" in text) == (True, True, False)
    assert {row["stabilizer_value"] for row in Series(TARGET, View(final), ()).rows("graph")} == {0.8765}


def test_the_methods_passage_counts_all_stabilizers_and_names_the_guard_and_the_budget():
    final = full_status()
    passage = methods_of(View(final), TARGET.modes, "1")
    assert f"estimated {11 + len(final.stabilizers)} stabilizers" in passage
    assert all(words in passage for words in (final.assumptions[0], "17 % of the margin", "more than 14 % low"))


@pytest.mark.parametrize(
    ("source", "simulated"),
    [({"kind": "simulator"}, True), ({"kind": "laboneq", "emulated": True}, True), ({"emulated": False}, False)],
)
def test_simulated_shots_are_labelled(source, simulated, cli, monkeypatch):
    monkeypatch.setattr("labgme.report.page.draw", lambda *_, caption="": caption.encode())
    store_run(source=source)
    written = cli("runs", "report", "last", "--figures", "figures", "--json").json
    assert ("simulated shots" in Path(written["report"]).read_text("utf-8")) == simulated
    assert {Path(file).read_text().startswith("simulated run") for file in written["figures"]} == {simulated}
    assert ("1,000,000, simulated" in cli("runs", "show", "last").out) == simulated


def test_the_reports_command_works_as_printed(cli, no_figures):
    run_id = store_run("other.sqlite")
    cli("runs", "export", "last", "--db", "other.sqlite", "-o", "run.json")
    for where, command in (
        (["last", "--db", "other.sqlite"], f"{run_id} --db {Path('other.sqlite').resolve()}"),
        (["run.json"], "run.json"),
    ):
        cli("runs", "report", *where, "-o", "r.html")
        assert f"<code>labgme runs verify {command}</code>" in Path("r.html").read_text("utf-8")


def test_figures_for_a_paper_are_a_column_wide_with_truetype_fonts():
    pdf = draw(Series(TARGET, View(full_status()), ()), "terms", "pdf", caption="run")
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf, b"/MediaBox [ 0 0 243 " in pdf) == (True, False, True)


def test_each_figure_has_its_data(cli, monkeypatch):
    monkeypatch.setattr("labgme.report.page.draw", lambda *_, caption="": b"")
    final = full_status()
    store_run(final=final, graph="path:6")
    written = cli("runs", "report", "last", "--figures", "figures", "--json").json
    assert {Path(file).stem for file in written["figures"]} == {Path(file).stem for file in written["data"]}
    tables = {Path(file).stem[15:]: [*csv.DictReader(io.StringIO(Path(file).read_text()))] for file in written["data"]}
    values = {row["pauli"]: float(row["stabilizer_value"]) * int(row["sign"]) for row in tables["stabilizers"]}
    assert values == {label: estimate.value for label, estimate in final.stabilizers.items()}
    assert (tables["photons"][1]["photons"], tables["k"][-1]["certified_k"]) == ("0.25", "2")


@pytest.mark.parametrize("frame", [None, "H,S,SQRT_X,Y", "I,H,I,0.3:0.2:0"])
def test_further_stabilizers_are_drawn_with_their_sign(frame):
    target = target_from("ring:4", frame=frame)
    terms = [target.stabilizer(np.flatnonzero(bits).tolist()) for bits in list(np.ndindex(2, 2, 2, 2))[1:]]
    ideal = status(stabilizers={term.label: Estimate(term.sign, 0.1) for term in terms})
    assert {term.sign for term in terms} == {1, -1}
    assert [row["stabilizer_value"] for row in Series(target, View(ideal), ()).rows("stabilizers")] == [1] * 15


@pytest.mark.parametrize("name", ["terms", "margin", "evidence"])
def test_no_curve_is_clipped(name, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    final = full_status()
    final = replace(final, terms=final.terms | {"X0Z1": Estimate(-3, 0.4), "Z4X5": Estimate(4, 0.4)})
    wild = [Progress(10, None, -88, Estimate(4, 0.4)), Progress(20, None, 9, Estimate(-3, 0.4)), *trace(final)]
    draw(Series(TARGET, View(final), wild), name, "svg")
    low, high = drawn[0].get_ylim()
    assert (low < (-88 if name == "evidence" else -3.4), high > (9 if name == "evidence" else 4.4)) == (True, True)
