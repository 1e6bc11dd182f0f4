"""Save an analyser's blocks as .npy files, for `labgme calibrate` or `labgme certify`."""

import tomllib
from itertools import islice
from pathlib import Path

import numpy as np

import labgme
from labgme.drivers.zurich.settings import ZurichSettings


def save(config, name, *, modes, blocks, session=None):
    """Write NAME-signal-0000.npy, NAME-reference-0000.npy and so on, from the [source] table of the file `config`."""
    table = tomllib.loads(Path(config).read_text(encoding="utf-8"))["source"]
    settings = ZurichSettings.parse(table, section="source", folder=Path(config).parent)
    with settings.build(labgme.Target.of(f"path:{modes}"), session) as source:  # Only the number of modes matters.
        for number, block in enumerate(islice(source.blocks(), blocks)):
            for part, shots in block._asdict().items():
                with Path(f"{name}-{part}-{number:04}.npy").open("xb") as file:
                    np.save(file, shots)
