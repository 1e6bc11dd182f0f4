"""The CURVE keys that a stream between hosts needs."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from labgme.errors import InputError

_FORMAT = "labgme-keys"
_VERSION = 1


@dataclass(frozen=True)
class Keys:
    """The secret keys of both ends. Each end accepts only the other's."""

    publisher: bytes = field(repr=False)
    monitor: bytes = field(repr=False)

    @staticmethod
    def create(path: Path) -> None:
        """Write a new key file that only its owner can read."""
        secrets = {end: zmq.curve_keypair()[1].decode() for end in ("publisher", "monitor")}
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}; choose another name") from error
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            json.dump({"format": _FORMAT, "version": _VERSION, **secrets}, file, indent=2)

    @classmethod
    def load(cls, path: Path) -> Keys:
        """The keys of a file that `create` wrote."""
        try:
            with path.open("rb") as file:
                data = json.loads(file.read(4096))
            keys = cls(data["publisher"].encode("ascii"), data["monitor"].encode("ascii"))
            is_ours = data["format"] == _FORMAT and data["version"] == _VERSION
            if is_ours and all(len(key) == 40 and zmq.curve_public(key) for key in (keys.publisher, keys.monitor)):
                return keys
        except OSError as error:
            raise InputError(f"cannot read the keys {path}: {error.strerror}; make them with labgme keys") from error
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
            pass
        raise InputError(f"{path} is not a key file of version {_VERSION}: make one with labgme keys")

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether a peer's public key is the monitor's. ZeroMQ's authenticator calls this."""
        return key == zmq.curve_public(self.monitor)
