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
from labgme.drivers.visa_port import Port, reason
from labgme.errors import InputError, RunFault

if TYPE_CHECKING:
    from pyvisa import ResourceManager

_ATTEMPTS = 2  # a failed switch-off is tried again on a new connection, in case the first was wedged
#: Seconds allowed for loading the backend, on top of the instrument's own timeouts.
_GRACE = 2.0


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
        #: What each instrument has called itself, once that has been checked.
        self._identities: dict[str, str] = {}
        self._managers: dict[str, ResourceManager] = {}
        self._loading = {instrument.backend: threading.Lock() for instrument in settings}

    def identify(self) -> list[Json]:
        """The identity and readings of every instrument. It changes nothing, and raises `RunFault` if one fails."""
        found = []
        for instrument, outcome in _on_threads(self._identify, self._settings, patient=False):
            if isinstance(outcome, Exception):
                raise RunFault(
                    f"instrument {instrument.name!r} at {instrument.address}: {reason(outcome)}; "
                    "check its power, address and backend"
                ) from outcome
            found.append(outcome)
        return found

    def switch_off(self) -> list[Json]:
        """Switch off all that have `off`, at once. It never raises, and says `off: true` only after a read-back."""
        outputs = [instrument for instrument in self._settings if instrument.off]
        return [
            {"name": instrument.name}
            | ({"off": False, "detail": reason(outcome)} if isinstance(outcome, Exception) else outcome)
            for instrument, outcome in _on_threads(self._switch_off, outputs, patient=True)
        ]

    def close(self) -> None:
        """Let go of the backends. They stay open, because PyVISA shares each with the rest of the process."""
        self._managers.clear()

    def _identify(self, instrument: VisaSettings) -> Json:
        with self._connected(instrument) as port:
            identity = self._recognise(instrument, port)
            if port.is_byte_stream:
                replies = _replies(instrument, port)
                if stray := port.stray_lines():
                    raise RunFault(f"it sent more lines than it was asked for, such as {stray[0]!r:.100}")
            elif port.clear():
                identity = self._recognise(instrument, port)
                replies = _replies(instrument, port)
            else:
                identity, replies = self._read_uncleared(instrument, port, identity)
        readings = dict(zip(instrument.readings, replies, strict=False))
        return {"name": instrument.name, "address": instrument.address, "identity": identity, "readings": readings}

    def _read_uncleared(self, instrument: VisaSettings, port: Port, identity: str) -> tuple[str, list[str]]:
        """The identity and the replies where there is no device clear. Any sign of old replies has them read again."""
        if not port.was_behind:
            replies = _replies(instrument, port)
            shifted = replies.count(identity) > _queries(instrument).count(instrument.identity_query)
            if not shifted and port.is_in_step(identity):
                return identity, replies
        port.drain()
        return self._recognise(instrument, port), _replies(instrument, port)

    def _recognise(self, instrument: VisaSettings, port: Port) -> str:
        identity = self._identities[instrument.name] = port.identity(instrument.expect)
        return identity

    def _switch_off(self, instrument: VisaSettings) -> Json:
        for _ in range(_ATTEMPTS - 1):
            with suppress(Exception):
                return self._try_off(instrument)
        return self._try_off(instrument)

    def _try_off(self, instrument: VisaSettings) -> Json:
        with self._connected(instrument) as port:
            if instrument.name not in self._identities:
                # Without `expect` there is nothing to check, so an instrument that does not answer is still told.
                with suppress(*[RunFault] if instrument.expect is None else []):
                    self._recognise(instrument, port)
            identity = self._identities.get(instrument.name)
            cleared = identity is not None and port.clear()
            for command in instrument.off:
                port.write(command)
            # An old "0" must not pass for the read-back, even if it has passed for the identity.
            if not cleared:
                port.catch_up(None if identity is None or _means_off(instrument, identity) else identity)
            deadline = time.monotonic() + instrument.timeout
            while True:
                reply = port.reply(str(instrument.off_query))
                detail = f"{instrument.off_query} answered {reply!r:.100}"
                if _means_off(instrument, reply):
                    return {"off": True, "detail": detail}
                if time.monotonic() > deadline:
                    raise RunFault(detail)
                time.sleep(0.05)

    @contextmanager
    def _connected(self, instrument: VisaSettings) -> Iterator[Port]:
        import pyvisa

        # The manager is asked for anew each time, since other code may have closed the shared one.
        with self._loading[instrument.backend]:
            manager = self._managers[instrument.backend] = pyvisa.ResourceManager(instrument.backend)
        # `open_resource` would enlist the port for closing at exit, where a hanging one would block the process.
        resource = pyvisa.resources.MessageBasedResource(manager, instrument.address)
        resource.open(open_timeout=round(1000 * instrument.timeout))
        try:
            resource.read_termination = instrument.read_termination
            resource.write_termination = instrument.write_termination
            if instrument.baud_rate is not None:
                resource.set_visa_attribute(pyvisa.constants.ResourceAttribute.asrl_baud_rate, instrument.baud_rate)
            resource.encoding = "latin-1"
            resource.timeout = 1000 * instrument.timeout
            yield Port(resource, instrument.identity_query)
        finally:
            with suppress(Exception):
                resource.close()


def _queries(instrument: VisaSettings) -> list[str]:
    """The readings, and then `off_query`, so that a misspelt one shows now and not at the end of the night."""
    return [query for query in (*instrument.readings.values(), instrument.off_query) if query is not None]


def _replies(instrument: VisaSettings, port: Port) -> list[str]:
    return [port.ask(query) for query in _queries(instrument)]


def _means_off(instrument: VisaSettings, reply: str) -> bool:
    return any(_same_reply(reply, wanted) for wanted in instrument.off_replies)


def _same_reply(reply: str, wanted: str) -> bool:
    try:
        return float(reply) == float(wanted)
    except ValueError:
        return reply.casefold() == wanted.casefold()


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
