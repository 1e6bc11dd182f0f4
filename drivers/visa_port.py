"""One connection to a VISA instrument, on which each reply must be that of its own query.

An instrument may hold replies that nobody has read, and on a socket or a serial line it may send a greeting. Either
would shift every later reply. A device clear cures that, but it also aborts what the instrument is doing, and pyvisa-py
has none for USB. Reading until nothing comes cures it too, but on GPIB, USB and VXI-11 a read without a query is an
error that ends in a timeout. So there the identity is asked for repeatedly, which shows a shift and disturbs nothing.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from labgme.errors import RunFault

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_QUIET = 0.1  # seconds of silence after which a socket or a serial line is taken to have no more to send
_STRAY_LINES = 64  # the most unasked lines that are read, so that an instrument that keeps talking cannot hang a run
_IDENTITY_QUERIES = 8  # the most in a row, since a wrong instrument, or one that tells the time, never gives a match


class Port:
    """An open resource. `identity_query` must be harmless to any instrument that may be at its address."""

    def __init__(self, resource: MessageBasedResource, identity_query: str) -> None:
        self._resource = resource
        self._identity_query = identity_query
        self._is_socket = resource.resource_info.resource_class == "SOCKET"
        #: Whether it is a socket or a serial line. Only those speak unasked, and may be listened to without a query.
        self.is_byte_stream = self._is_socket or resource.resource_info.interface_type.name == "asrl"
        #: Whether `identity` has met replies to earlier queries.
        self.was_behind = False

    def identity(self, expect: str | None) -> str:
        """What the instrument calls itself, found without clearing it. Raises `RunFault` if that lacks `expect`."""
        wanted = (expect or "").casefold()
        if self.is_byte_stream:
            self._pass_greeting()
            identity = self.ask(self._identity_query)
        else:
            identity = self._steady_identity(wanted)
        if wanted not in identity.casefold():
            raise RunFault(f"it calls itself {identity!r:.100}, which lacks {expect!r}")
        return identity

    def _steady_identity(self, wanted: str) -> str:
        """Ask until the same fitting reply comes twice in a row. The replies before those were left by others."""
        latest = self.ask(self._identity_query)
        for _ in range(_IDENTITY_QUERIES - 1):
            earlier = latest
            latest = self.ask(self._identity_query)
            if latest == earlier and wanted in latest.casefold():
                break
            self.was_behind = True
        return latest

    def _pass_greeting(self) -> None:
        """Skip a late greeting. If two queries get equal answers, there is none."""
        self.stray_lines()
        first, second = (self.reply(self._identity_query) for _ in range(2))
        if first != second or not first or self.stray_lines():
            self.drain()

    def is_in_step(self, identity: str) -> bool:
        """Whether the identity query gets its own reply. It is asked twice, since an old reply may be the identity."""
        return all(self.reply(self._identity_query) == identity for _ in range(2))

    def catch_up(self, identity: str | None) -> None:
        """Drop replies to earlier queries without a device clear. `identity` is the instrument's, if it is known."""
        if self.is_byte_stream:
            self.stray_lines()
        elif identity is None or not self.is_in_step(identity):
            self.drain()

    def clear(self) -> bool:
        """Send a device clear, which is only for an instrument that has been identified. False if there is none."""
        if self._is_socket:  # pyvisa-py's imitation of a device clear spins for ever after a hang-up.
            return False
        try:
            self._resource.clear()
        except Exception:  # Backends raise errors of every kind.
            return False
        return True

    def drain(self) -> None:
        """Read all replies that are left, however slow. This ends in a timeout, so it needs a sign of such replies."""
        self.stray_lines(self._resource.timeout / 1000)

    def stray_lines(self, quiet: float = _QUIET) -> list[str]:
        """Read until nothing comes for `quiet` seconds."""
        lines = []
        timeout = self._resource.timeout
        self._resource.timeout = min(timeout, 1000 * quiet)
        with suppress(Exception):
            for _ in range(_STRAY_LINES):
                lines.append(self._resource.read_raw().decode("latin-1").strip())
        self._resource.timeout = timeout
        return [line for line in lines if line]

    def write(self, command: str) -> None:
        """Send a command that has no reply."""
        self._resource.write(command)

    def reply(self, query: str) -> str:
        """The answer, as UTF-8 if it is that, and else as Latin-1, in which older instruments write ° and µ."""
        try:
            reply = self._resource.query(query)
        except Exception as error:
            raise RunFault(f"{query} failed: {reason(error)}") from error
        with suppress(UnicodeError):
            reply = reply.encode("latin-1").decode("utf-8")
        return reply.strip()

    def ask(self, query: str) -> str:
        """The answer, which may not be empty."""
        if not (reply := self.reply(query)):
            raise RunFault(f"{query} got an empty reply")
        return reply


def reason(error: Exception) -> str:
    """The message of a backend's error, on one short line."""
    return " ".join(str(error).split())[:300] or type(error).__name__
