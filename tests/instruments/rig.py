"""The shipped settings files, and the stand-in devices that they describe."""

import tomllib
from itertools import islice

import numpy as np
from zhinst.toolkit import Session

from labgme.drivers.zurich.settings import ZurichSettings
from labgme.theory.target import Target
from tests.data import ROOT
from tests.instruments import standin
from tests.instruments.bench import Emitter, Photon, decay, gaussian, train

KINDS = ("shfqa", "shfqc", "uhfqa")
#: Each kind on current LabOne, and the two whose older node tree differs.
DEVICES = [(kind, {}) for kind in KINDS] + [(kind, {"current": False}) for kind in ("shfqa", "shfqc")]


def config(kind):
    return ROOT / "config" / f"{kind}.toml"


def server_for(kind, **options):
    """The stand-in, with photons where the comments of the shipped file say that they are."""
    if kind == "shfqa":
        photons = [Photon(start, *line) for start in (200e-9, 1000e-9) for line in ((0, 50e6), (1, -80e6))]
        return standin.Shf(Emitter(photons), **options)
    if kind == "shfqc":
        return standin.Shf(Emitter(train(4, shape=decay)), "SHFQC", "dev12100", **options)
    return standin.Uhf(Emitter(train(4, shape=gaussian, frequency=25e6), gain=1e-4), **options)


def session_on(server):
    return Session(server.host, connection=server)


def settings_for(kind, /, **changes):
    """The shipped settings with small blocks. A change to None removes the key."""
    table = tomllib.loads(config(kind).read_text())["source"] | {"block": 2048} | changes
    return ZurichSettings.parse({key: value for key, value in table.items() if value is not None}, section="source")


def source_on(server, kind, /, **changes):
    return settings_for(kind, **changes).build(Target.of(f"path:{len(server.emitter.photons)}"), session_on(server))


def number_of(signal, server):
    """The number of the stand-in's block whose emission `signal` is, shot for shot. None if there is none."""
    tolerance = 1e-3 * np.sqrt(server.emitter.gain)
    for number, shots in server.emissions.items():
        if shots.shape == signal.shape and abs(signal - shots).max() <= tolerance:
            return number
    return None


def next_numbers(blocks, server, count=1):
    """The `number_of` each of the next `count` blocks, or of all that are left."""
    return [number_of(block.signal, server) for block in islice(blocks, count)]
