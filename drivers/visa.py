"""VISA instruments, such as a pump or a local oscillator, that a run reads at its start and switches off at its end.

Every exchange opens a connection of its own on a daemon thread. So a connection that a timeout has wedged is never
used again, the lab's own code may use the instrument in between, and one that hangs holds up neither the others nor
the end of the process.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from labgme._model import ONE_OR_MANY, Model
from labgme._types import Json
from labgme.errors import InputError, RunFault

if TYPE_CHECKING:
    from pyvisa import ResourceManager
    from pyvisa.resources import MessageBasedResource

_ATTEMPTS = 2  # a failed switch-off is tried again on a new connection, in case the first was wedged
#: Seconds allowed for loading the backend, on top of the instrument's own timeouts.
_GRACE = 2.0
_QUIET = 0.1  # seconds of silence after which a socket or a serial line is taken to have no more to send
_STRAY_LINES = 64  # the most unasked lines that are read, so that an instrument that keeps talking cannot hang a run


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r:.60} is not one line of printable ASCII: give each command a string of its own")
    return text


_Line = Annotated[str, AfterValidator(_one_line)]


class VisaSettings(Model):
    """One `[[instruments]]` table. An instrument without `off` is only read."""

    name: str = Field(min_length=1)
    address: _Line
    #: PyVISA's name for the backend, such as "@py"; by default PyVISA chooses.
    backend: str = ""
    identity_query: _Line = "*IDN?"
    #: Text that the identity must contain. No command goes to an instrument that answers otherwise.
    expect: _Line | None = None
    #: Queries by name, whose replies go into the record.
    readings: dict[str, _Line] = Field(default_factory=dict)
    #: The commands that switch the instrument off, the query that proves it, and the replies that mean off.
    off: Annotated[tuple[_Line, ...], ONE_OR_MANY] = ()
    off_query: _Line | None = None
    off_replies: Annotated[tuple[_Line, ...], Field(min_length=1), ONE_OR_MANY] = ("0", "OFF")
    #: Seconds for one exchange.
    timeout: float = Field(default=2.0, ge=0.01, le=60)
    read_termination: str = "\n"
    write_termination: str = "\n"
    baud_rate: int | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _has_read_back(self) -> Self:
        if bool(self.off) != (self.off_query is not None):
            raise ValueError("off and off_query go together, since a switch-off is always read back: give both")
        return self


class Rack:
    """The VISA instruments of a run. Building it touches none of them."""

    def __init__(self, settings: Sequence[VisaSettings]) -> None:
        names = [instrument.name for instrument in settings]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two instruments are named {repeated[0]!r}: rename one")
        self._settings = tuple(settings)
        self._recognised: set[str] = set()
        self._managers: dict[str, ResourceManager] = {}
        self._loading = {instrument.backend: threading.Lock() for instrument in settings}

    def identify(self) -> list[Json]:
        """The identity and readings of every instrument. It changes nothing, and raises `RunFault` if one fails."""
        found = []
        for instrument, outcome in _on_threads(self._identify, self._settings, patient=False):
            if isinstance(outcome, Exception):
                raise RunFault(
                    f"instrument {instrument.name!r} at {instrument.address}: {_reason(outcome)}; "
                    "check its power, address and backend"
                ) from outcome
            found.append(outcome)
        return found

    def switch_off(self) -> list[Json]:
        """Switch off all that have `off`, at once. It never raises, and says `off: true` only after a read-back."""
        outputs = [instrument for instrument in self._settings if instrument.off]
        return [
            {"name": instrument.name}
            | ({"off": False, "detail": _reason(outcome)} if isinstance(outcome, Exception) else outcome)
            for instrument, outcome in _on_threads(self._switch_off, outputs, patient=True)
        ]

    def close(self) -> None:
        """Let go of the backends. They stay open, because PyVISA shares each with the rest of the process."""
        self._managers.clear()

    def _identify(self, instrument: VisaSettings) -> Json:
        with self._connected(instrument) as port:
            identity = self._recognise(instrument, port)
            readings = {name: _ask(port, query) for name, query in instrument.readings.items()}
            if instrument.off_query is not None:
                _ask(port, instrument.off_query)  # A misspelt query should show now, and not at the end of the night.
            if _is_byte_stream(port) and (stray := _stray_lines(port, _QUIET)):
                raise RunFault(f"it sent more lines than it was asked for, such as {stray[0]!r:.100}")
        return {"name": instrument.name, "address": instrument.address, "identity": identity, "readings": readings}

    def _recognise(self, instrument: VisaSettings, port: MessageBasedResource) -> str:
        if _is_byte_stream(port):
            _pass_greeting(port, instrument)
        identity = _ask(port, instrument.identity_query)
        if instrument.expect is not None and instrument.expect.casefold() not in identity.casefold():
            raise RunFault(f"it calls itself {identity!r:.100}, which lacks {instrument.expect!r}")
        self._recognised.add(instrument.name)
        return identity

    def _switch_off(self, instrument: VisaSettings) -> Json:
        for _ in range(_ATTEMPTS - 1):
            with suppress(Exception):
                return self._try_off(instrument)
        return self._try_off(instrument)

    def _try_off(self, instrument: VisaSettings) -> Json:
        with self._connected(instrument) as port:
            if instrument.expect is not None and instrument.name not in self._recognised:
                self._recognise(instrument, port)
            for command in instrument.off:
                port.write(command)
            deadline = time.monotonic() + instrument.timeout
            while True:
                reply = _reply(port, str(instrument.off_query))
                detail = f"{instrument.off_query} answered {reply!r:.100}"
                if any(_same_reply(reply, wanted) for wanted in instrument.off_replies):
                    return {"off": True, "detail": detail}
                if time.monotonic() > deadline:
                    raise RunFault(detail)
                time.sleep(0.05)

    @contextmanager
    def _connected(self, instrument: VisaSettings) -> Iterator[MessageBasedResource]:
        import pyvisa

        # The manager is asked for anew each time, since other code may have closed the shared one.
        with self._loading[instrument.backend]:
            manager = self._managers[instrument.backend] = pyvisa.ResourceManager(instrument.backend)
        # `open_resource` would enlist the port for closing at exit, where a hanging one would block the process.
        port = pyvisa.resources.MessageBasedResource(manager, instrument.address)
        port.open(open_timeout=round(1000 * instrument.timeout))
        try:
            port.read_termination, port.write_termination = instrument.read_termination, instrument.write_termination
            if instrument.baud_rate is not None:
                port.set_visa_attribute(pyvisa.constants.ResourceAttribute.asrl_baud_rate, instrument.baud_rate)
            port.encoding, port.timeout = "latin-1", 1000 * instrument.timeout
            _discard_replies(port)
            yield port
        finally:
            with suppress(Exception):
                port.close()


def _is_socket(port: MessageBasedResource) -> bool:
    return port.resource_info.resource_class == "SOCKET"


def _is_byte_stream(port: MessageBasedResource) -> bool:
    """Only a socket or a serial line speaks unasked. On GPIB, USB or VXI-11, a read without a query is an error."""
    return _is_socket(port) or port.resource_info.interface_type.name == "asrl"


def _discard_replies(port: MessageBasedResource) -> None:
    """Drop late replies to earlier queries, which would otherwise be taken for the next answer."""
    if not _is_socket(port):  # It has no device clear, and pyvisa-py's imitation spins for ever after a hang-up.
        with suppress(Exception):  # Not every other interface has one either.
            port.clear()
            return
    _stray_lines(port, _QUIET)


def _pass_greeting(port: MessageBasedResource, instrument: VisaSettings) -> None:
    """Skip a late greeting, which would shift every reply. If two queries get equal answers, there is none."""
    first, second = (_reply(port, instrument.identity_query) for _ in range(2))
    if first != second or not first or _stray_lines(port, _QUIET):
        _stray_lines(port, instrument.timeout)


def _stray_lines(port: MessageBasedResource, quiet: float) -> list[str]:
    """Read until nothing comes for `quiet` seconds."""
    lines, timeout = [], port.timeout
    port.timeout = min(timeout, 1000 * quiet)
    with suppress(Exception):
        for _ in range(_STRAY_LINES):
            lines.append(port.read_raw().decode("latin-1").strip())
    port.timeout = timeout
    return [line for line in lines if line]


def _reply(port: MessageBasedResource, query: str) -> str:
    """The answer, as UTF-8 if it is that, and else as Latin-1, in which older instruments write ° and µ."""
    try:
        reply = port.query(query)
    except Exception as error:
        raise RunFault(f"{query} failed: {_reason(error)}") from error
    with suppress(UnicodeError):
        reply = reply.encode("latin-1").decode("utf-8")
    return reply.strip()


def _ask(port: MessageBasedResource, query: str) -> str:
    if not (reply := _reply(port, query)):
        raise RunFault(f"{query} got an empty reply")
    return reply


def _same_reply(reply: str, wanted: str) -> bool:
    try:
        return float(reply) == float(wanted)
    except ValueError:
        return reply.casefold() == wanted.casefold()


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


def _on_threads(
    job: Callable[[VisaSettings], Json], instruments: Sequence[VisaSettings], *, patient: bool
) -> list[tuple[VisaSettings, Json | Exception]]:
    """Run `job` on every instrument at once, within a time limit. A `patient` wait outlasts Ctrl-C."""
    outcomes: dict[str, Json | Exception] = {}
    finished = {instrument.name: threading.Event() for instrument in instruments}

    def work(instrument: VisaSettings) -> None:
        try:
            outcomes[instrument.name] = job(instrument)
        except Exception as error:  # Backends raise errors of every kind.
            outcomes[instrument.name] = error
        finished[instrument.name].set()

    began = time.monotonic()
    for instrument in instruments:
        try:
            threading.Thread(target=work, args=(instrument,), name=f"visa {instrument.name}", daemon=True).start()
        except RuntimeError:  # No thread can start while the interpreter shuts down.
            work(instrument)
    for instrument in instruments:
        limit = _GRACE + 2 * _ATTEMPTS * instrument.timeout
        while not finished[instrument.name].is_set() and time.monotonic() < began + limit:
            with suppress(*[KeyboardInterrupt] if patient else []):
                finished[instrument.name].wait(0.05)
        outcomes.setdefault(instrument.name, TimeoutError(f"no answer within {limit:g} s"))
    return [(instrument, outcomes[instrument.name]) for instrument in instruments]
