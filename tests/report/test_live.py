from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from labgme.errors import InputError
from labgme.runner import web
from labgme.runner.roles import run_here
from labgme.runner.settings import RunSettings
from labgme.runner.web import LivePage
from labgme.theory.target import Target
from tests.records.examples import status, trace

TARGET = Target.of("path:4")


def ask(live, path="/", method="GET", **headers):
    connection = HTTPConnection(urlsplit(live.url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


@pytest.fixture
def drawings(monkeypatch):
    """The shots of every status that gets drawn."""
    drawn = []

    def render(target, shown, *rest, **options):
        drawn.append(shown and shown.shots)
        return str(sum(range(2_000_000)))

    monkeypatch.setattr("labgme.report.page.render", render)
    return drawn


@pytest.mark.long
def test_the_page_follows_a_run_to_its_end(browser, monkeypatch):
    monkeypatch.setattr(web, "REST", 0)
    monkeypatch.setattr(web, "LINGER_SECONDS", 60)
    page, midway, final = browser.new_page(), status(certified_k=None), status()
    settings = RunSettings.load({"target": {"graph": "path:4"}, "source": {"kind": "simulator"}}, record={"db": "a.db"})
    with LivePage.of(settings) as live:
        live.note_source({"kind": "simulator"})
        page.goto(live.url)
        assert "simulated shots" in page.inner_text("header")
        assert (page.inner_text("h1"), page.inner_text("#ending")) == ("No shots yet", "running")
        live.show(midway, trace(midway))
        page.wait_for_selector("h1:text('Undecided')")
        page.click("#values summary")
        live.show(final, trace(final), "certified")
    page.wait_for_selector("#offline")
    assert page.inner_text("#offline code").endswith("a.db")
    assert page.inner_text("h1") == "Genuine multipartite entanglement certified"
    assert page.inner_text("#ending") == "goal met"
    assert page.is_visible("#values li")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_server_is_read_only_and_answers_only_to_its_own_name(drawings):
    with LivePage(TARGET) as live:
        assert urlsplit(live.url).hostname == "127.0.0.1"
        assert [ask(live, Host=host)[0] for host in ("localhost:8080", "127.0.0.1", "[::1]:1")] == [200] * 3
        assert [ask(live, Host=host)[0] for host in ("lab.example", "localhost.lab.example", "")] == [403] * 3
        assert [ask(live, method=method)[0] for method in ("POST", "PUT", "DELETE")] == [501] * 3
        assert ask(live, "/labgme.sqlite")[0] == 404


def test_drawing_happens_on_request_and_rests_until_the_end(drawings, monkeypatch):
    monkeypatch.setattr(web, "REST", 1e6)
    with LivePage(TARGET) as live:
        for shots in (1, 2, 3, 4):
            live.show(status(shots=shots, certified_k=None), [])
            if shots > 1:
                ask(live)
        live.show(status(shots=5, certified_k=None), [], "budget")
        ask(live), ask(live)
    assert drawings == [2, 3, 5]


def test_a_run_tells_the_page_that_it_is_simulated():
    tables = {"target": {"graph": "path:2"}, "source": {"kind": "simulator", "block": 5000}, "budget": {"shots": 5000}}
    with LivePage(Target.of("path:2")) as live:
        run_here(RunSettings.load(tables), [live])
        assert b"simulated shots" in ask(live)[1]


def test_a_port_in_use_is_refused():
    with LivePage(TARGET) as live, pytest.raises(InputError, match="choose another"):
        LivePage(TARGET, urlsplit(live.url).port).__enter__()
