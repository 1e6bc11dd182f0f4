import re
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from labgme.proof.check import Check
from labgme.records import save
from labgme.report.figures import draw
from labgme.report.layout import positions
from labgme.report.page import render
from labgme.report.series import Series
from labgme.theory.target import Target
from labgme.values.estimate import Estimate
from labgme.wording.methods import methods_of
from labgme.wording.view import View
from tests.records.examples import FAILED, real_certifier, status, store_run, trace

HOSTILE = '<img src=x onerror="document.title=1"></td>{{ 7*7 }} $\\frac{$ &amp;'


def opened(browser, file):
    """A page, once it is known to have needed nothing but its own file."""
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(Path(file).resolve().as_uri())
    assert ([url for url in requests if not url.startswith("data:")], errors) == ([page.url], [])
    assert set(page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")) == {True}
    return page


@pytest.mark.long
def test_the_report_of_a_real_run(browser, cli, monkeypatch):
    certifier = real_certifier()
    run_id = save(certifier, sample="S1")
    written = cli("runs", "report", run_id, "--json").json
    page = opened(browser, written["report"])
    assert page.inner_text("h1") == "Genuine multipartite entanglement certified"
    assert f"{certifier.status.shots:,} signal shots" in page.inner_text("#methods")
    states = [check.state for check in certifier.status.checks]
    assert page.locator("#checks .pill").all_inner_texts() == states == [*["passed"] * 2, "pending", *["passed"] * 2]
    page.click("#witnesses summary")
    assert "Z0X1Z2" in page.inner_text("#witnesses")
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    monkeypatch.setattr(Series, "names", ["graph", "terms", "margin"])  # Each further one would take a second.
    monkeypatch.setattr("labgme.report.page.render_record", lambda *_: "")
    written = cli("runs", "report", run_id, "--figures", "figures", "--json").json
    starts = sorted(Path(file).read_bytes()[:4] for file in written["figures"])
    assert starts == sorted([b"%PDF", b"\x89PNG", b"<?xm"] * 3)


def test_names_stay_text(browser, cli):
    final = status(warnings=(HOSTILE,), checks=(Check(HOSTILE, "pending", HOSTILE),))
    target = Target.of("path:4").to_json() | {"name": HOSTILE}
    store_run(final=final, target=target, sample=HOSTILE, tags={HOSTILE: HOSTILE}, settings={HOSTILE: HOSTILE})
    assert cli("runs", "report", "last", "-o", "r.html").status == 0
    page = opened(browser, "r.html")
    assert HOSTILE in page.title()
    assert page.inner_text("#record").count(HOSTILE) == 4
    page.set_content(final._repr_html_())
    assert (page.inner_text("body").count(HOSTILE), page.locator("img").count()) == (3, 0)


@pytest.mark.parametrize(
    ("view", "headline"),
    [
        (View(None), "No shots yet"),
        (View(status(certified_k=None), "budget"), "Undecided"),
        (View(status(certified_k=None), "certified"), "Undecided"),
        (View(status(), "assumption_failed"), "No certificate: an assumption failed"),
        (View(status(checks=FAILED)), "No certificate: an assumption failed"),
    ],
)
def test_only_a_certificate_reads_as_one(view, headline):
    assert (view.headline, view.certified_k) == (headline, None)
    assert view.tone != "good"
    assert "certified" not in view.explanation + methods_of(view, 4, "1")


def test_a_failed_run_shows_no_k_fidelity_or_evidence():
    final = status()
    html = render(Target.of("path:4"), final, trace(final), "assumption_failed")
    assert not re.search(r"entanglement certified|Fidelity|100 %", html)
    for view, words in ((View(final, "assumption_failed"), b"withheld"), (View(final), b"GME")):
        drawing = draw(Series(Target.of("path:4"), view, trace(final)), "k", "svg")
        assert re.findall(b"withheld|GME", drawing) == [words]


def test_a_weaker_certificate_says_that_the_goal_was_missed():
    view = View(status(certified_k=3), "budget")
    assert view.headline == "3-inseparability certified"
    assert "GME, has not been reached" in view.explanation
    assert "genuine" not in methods_of(view, 4, "1")


@pytest.mark.parametrize("graph", ["path:2", "path:100", "ring:5", "ring:99", "grid:33x3", "tree:9", "cthulhu:6"])
def test_no_two_vertices_are_drawn_on_each_other(graph):
    distances = pdist(positions(Target.of(graph)))
    assert distances.min() > distances.max() / 40


def test_a_vertex_takes_the_colour_of_its_signed_value():
    target = Target.of("path:2").with_frame([np.diag([1, -1, -1]), np.eye(3)])
    assert [term.sign for term in target.terms] == [1, -1, -1]
    terms = {"X0Z1": Estimate(0.0, 0.01), "Z0X1": Estimate(-1.0, 0.01)}
    Path("g.png").write_bytes(draw(Series(target, View(status(terms=terms)), ()), "graph", "png"))
    picture = matplotlib.image.imread("g.png")[:, :410]
    low, high = (np.argwhere(abs(picture - matplotlib.cm.viridis(value)).max(axis=2) < 0.01) for value in (0.0, 1.0))
    assert min(len(low), len(high)) > 700
    assert np.median(low[:, 1]) < np.median(high[:, 1])


def test_a_hundred_modes_with_wild_early_values_draw_and_leave_pyplot_alone(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    wild = status("path:100", 100, None)
    wild = status("path:100", 100, None, terms={label: Estimate(-4e5, 3e5) for label in wild.terms})
    html = render(Target.of("path:100"), wild, trace(wild))
    assert "-4.0e+05 ± 3.0e+05" in html
    assert len(html) < 1_000_000


@pytest.mark.parametrize("shots", [0, 1000])
def test_a_status_draws_itself_in_jupyter(shots):
    html = status(shots=shots, certified_k=None)._repr_html_()
    assert ("Undecided" if shots else "No shots yet") in html
    assert "Z0X1Z2" in html
    assert not re.search(r"\bnan\b|<script|<style", html)
