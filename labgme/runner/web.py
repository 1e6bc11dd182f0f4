"""The report of a run in progress, served read-only on loopback."""

import os
import re
import secrets
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import NamedTuple, Self

from labgme._types import Json
from labgme.analysis.trace import Progress
from labgme.errors import InputError
from labgme.records.facts import is_simulated
from labgme.records.urls import Location
from labgme.runner.settings import RunSettings
from labgme.theory.target import Target
from labgme.wording.status import Status

# Any port is allowed, so that an SSH tunnel works. A foreign name is a web site that has pointed itself at loopback.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?", re.IGNORECASE)
#: After a drawing, the next waits this many times its CPU time, so that watching costs the run a tenth of a core.
REST = 9.0
#: How long the end of a run waits for a watching browser, so that the page is left showing the verdict.
LINGER_SECONDS = 5.0


class _Moment(NamedTuple):
    """A snapshot of the run. `tag` is its HTTP ETag, by which a browser asks whether there is a newer one."""

    tag: str
    status: Status | None = None
    trace: tuple[Progress, ...] = ()
    stop_reason: str | None = None

    @property
    def final(self) -> bool:
        return self.stop_reason is not None or (self.status is not None and self.status.should_stop)


class LivePage:
    """Serves the latest status at `url` while it is entered. Nothing is drawn unless a browser asks.

    After the run, the page names the `command` that lists the records.
    """

    def __init__(self, target: Target, port: int = 0, *, command: str | None = None) -> None:
        self._target, self._port, self._command = target, port, command
        self._simulated = False
        self._latest = _Moment(_new_tag())
        self._drawing = threading.Lock()
        self._drawn: tuple[_Moment, bytes] | None = None
        self._rest_until = 0.0
        self._watched_until = 0.0
        self._served = threading.Condition()
        self._served_tag = ""

    @classmethod
    def of(cls, settings: RunSettings) -> Self:
        """The page of a run with these settings."""
        return cls(settings.target, command=Location.of(settings.record.db).command("list"))

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._port}/"

    def show(self, status: Status, trace: Sequence[Progress], stop_reason: str | None = None) -> None:
        """Make this what the next request sees."""
        self._latest = _Moment(_new_tag(), status, tuple(trace), stop_reason)

    __call__ = show

    def note_source(self, source: Json) -> None:
        """Learn from the acquisition itself whether its shots are simulated."""
        self._simulated = is_simulated(source)

    def __enter__(self) -> Self:
        try:
            self._server = _Server(self, self._port)
        except (OSError, OverflowError) as error:
            raise InputError(f"the live page cannot use port {self._port} ({error}): choose another") from None
        self._port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="labgme-web", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._latest.final and time.monotonic() < self._watched_until:
                with self._served:
                    self._served.wait_for(lambda: self._served_tag == self._latest.tag, LINGER_SECONDS)
        finally:
            self._server.shutdown()
            self._server.server_close()

    def _page(self) -> tuple[str, bytes]:
        """The tag and content of the newest view that the rest between drawings allows."""
        from labgme.report.page import render

        with self._drawing:
            moment = self._latest
            due = moment.final or time.monotonic() >= self._rest_until
            if self._drawn is None or (due and self._drawn[0] is not moment):
                began = time.thread_time()
                shown = (self._target, moment.status, moment.trace, moment.stop_reason)
                html = render(*shown, live=True, simulated=self._simulated, command=self._command)
                if self._drawn:  # The first drawing also loads fonts and lays out the graph.
                    self._rest_until = time.monotonic() + REST * (time.thread_time() - began)
                self._drawn = moment, html.encode()
            return self._drawn[0].tag, self._drawn[1]

    def _note_poll(self, tag: str) -> None:
        with self._served:
            self._served_tag, self._watched_until = tag, time.monotonic() + LINGER_SECONDS
            self._served.notify_all()


@contextmanager
def live_pages(settings: RunSettings, *, wanted: bool) -> Iterator[list[LivePage]]:
    """Serve a run's page and print its address, if that is wanted. It gives a list of observers: the page, or none."""
    if not wanted:
        yield []
        return
    with LivePage.of(settings) as page:
        print(f"Live page: {page.url}", file=sys.stderr)
        yield [page]


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # On Windows it would let two servers share a port.

    def __init__(self, page: LivePage, port: int) -> None:
        self.page = page
        super().__init__(("127.0.0.1", port), _Handler)

    def handle_error(self, request: object, client_address: object) -> None:
        """A browser that goes away is no news, and no traceback should tear up the run's terminal view."""
        if not isinstance(error := sys.exception(), OSError):
            print(f"labgme: warning: the live page failed: {error!r}", file=sys.stderr)


class _Handler(BaseHTTPRequestHandler):
    """Answers GET alone; the base class refuses every other method."""

    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
        elif path == "/live.js":
            self._send(HTTPStatus.OK, "text/javascript", files("labgme.report").joinpath("live.js").read_bytes())
        elif path == "/":
            tag, html = self.server.page._page()
            if self.headers.get("If-None-Match") == tag:
                self._send(HTTPStatus.NOT_MODIFIED, "text/html", b"", tag)
            else:
                self._send(HTTPStatus.OK, "text/html", html, tag)
            self.server.page._note_poll(tag)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: object) -> None:
        """Keep requests out of the run's terminal."""

    def _send(self, code: HTTPStatus, kind: str, content: bytes, tag: str = "") -> None:
        self.send_response(code)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if tag:
            self.send_header("ETag", tag)
        self.end_headers()
        self.wfile.write(content)


def _new_tag() -> str:
    return f'"{secrets.token_hex(8)}"'
