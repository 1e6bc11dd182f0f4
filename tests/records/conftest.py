import pytest

from tests.records.examples import real_certifier
from tests.records.servers import fresh_database


@pytest.fixture(autouse=True)
def spool(tmp_path, monkeypatch):
    monkeypatch.setenv("LABGME_SPOOL", str(tmp_path / "spool"))
    return tmp_path / "spool"


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        yield str(tmp_path / "lab.sqlite")
    else:
        with fresh_database() as url:
            yield url


@pytest.fixture
def certifier():
    return real_certifier()
