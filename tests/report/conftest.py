import pytest

from tests.report.browser import chromium


@pytest.fixture(autouse=True)
def _own_spool(tmp_path, monkeypatch):
    monkeypatch.setenv("LABGME_SPOOL", str(tmp_path / "spool"))


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running
