"""Where a stream lives, and its sockets: loopback by default, and CURVE anywhere else."""

import ipaddress
import re
from contextlib import ExitStack
from typing import Literal, Self

import zmq
from pydantic import Field, field_validator, model_validator

from labgme._model import Model, SettingsPath
from labgme.errors import RunFault
from labgme.streaming.keys import Keys
from labgme.streaming.wire import MAX_BYTES

_ADDRESS = re.compile(r"tcp://([0-9.]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})")
_QUEUED_FRAMES = 8  # a slow peer needs no long queue, since each frame holds all sums so far
_MAX_REQUEST_BYTES = 4096  # a request has a few short fields, so a peer that sends more is dropped


def _host(address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    match = _ADDRESS.fullmatch(address)
    if match and 0 < int(match[2]) < 2**16 and not (host := ipaddress.ip_address(match[1].strip("[]"))).is_unspecified:
        return host
    raise ValueError(f"{address!r:.80} is not usable: write the acquiring host's own address, as tcp://IP:PORT")


class StreamSettings(Model):
    """The `[stream]` table. Both addresses are those of the host that acquires."""

    data: str = "tcp://127.0.0.1:28471"
    control: str = "tcp://127.0.0.1:28472"
    keys: SettingsPath | None = None
    #: Seconds of silence after which the other end counts as gone.
    timeout: float = Field(default=30.0, ge=0.1, le=1e6)
    on_monitor_loss: Literal["stop", "continue"] = "stop"

    @field_validator("data", "control")
    @classmethod
    def _usable(cls, address: str) -> str:
        address = address.replace("//localhost:", "//127.0.0.1:")
        _host(address)
        return address

    @model_validator(mode="after")
    def _protected(self) -> Self:
        if self.data == self.control:
            raise ValueError("data and control share a port: give each its own")
        for address in (self.data, self.control):
            if self.keys is None and not _host(address).is_loopback:
                raise ValueError(
                    f"{address} is not loopback, so it needs keys: run labgme keys, and set keys to the file"
                )
        return self


class Link:
    """Makes and closes the ZeroMQ sockets of one process.

    Without settings the link is `local`: both ends are in this process, so no frame is lost and no end falls silent.
    Only then can they go in `lockstep`, where each block is judged before the next counts.
    """

    def __init__(self, settings: StreamSettings | None = None, *, lockstep: bool = False) -> None:
        self.local = settings is None
        self.lockstep = self.local and lockstep
        self.settings = settings or StreamSettings.model_construct(data="inproc://data", control="inproc://control")
        self._keys = None if self.settings.keys is None else Keys.load(self.settings.keys)
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._cleanup.callback(self._context.destroy)
        self._guarded = False
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def bound(self, kind: int, address: str) -> zmq.Socket[bytes]:
        """A socket of the publisher."""
        socket = self._socket(kind, _MAX_REQUEST_BYTES, address)
        if self._keys is not None:
            self._admit_only(self._keys)
            socket.curve_secretkey, socket.curve_server = self._keys.publisher, True
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise RunFault(f"cannot listen on {address}: {error.strerror}; is another acquisition running?") from error
        return socket

    def connected(self, kind: int, address: str) -> zmq.Socket[bytes]:
        """A socket of a monitor."""
        socket = self._socket(kind, MAX_BYTES, address)
        if self._keys is not None:
            socket.curve_secretkey, socket.curve_publickey = self._keys.monitor, zmq.curve_public(self._keys.monitor)
            socket.curve_serverkey = zmq.curve_public(self._keys.publisher)
        if kind == zmq.REQ:
            # Ask again after a lost reply, never mistake a late reply for it, and queue nothing for an absent peer.
            socket.req_relaxed = socket.req_correlate = socket.immediate = 1
        socket.connect(address)
        return socket

    def _socket(self, kind: int, limit: int, address: str) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.maxmsgsize, socket.ipv6 = limit, "[" in address
        socket.linger = 500 if kind == zmq.ROUTER else 0  # the last reply must still get out
        socket.hwm = 0 if self.local else _QUEUED_FRAMES
        self._cleanup.callback(socket.close)
        return socket

    def _admit_only(self, keys: Keys) -> None:
        if not self._guarded:
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(self._context)
            authenticator.start()
            authenticator.configure_curve_callback(credentials_provider=keys)
            self._cleanup.callback(authenticator.stop)
            self._guarded = True
