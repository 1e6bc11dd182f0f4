"""The nodes of the stand-in devices, each with a starting value that differs from what a run needs."""

import numpy as np

TYPES = {int: "Integer (64 bit)", float: "Double", complex: "Complex Double", str: "String", np.ndarray: "ZIVectorData"}
#: Nodes of a QA channel in current LabOne, which the older tree lacks.
CURRENT = {"busy": 0, "input/rflfpath": 1, "pipeliner/mode": 0, "pipeliner/reset": 0, "synchronization/enable": 0}
CURRENT |= {"readout/multistate/enable": 0, "readout/result/error/count": 0, "readout/result/error/clear": 0}
#: The nodes of option LRT, as a LabOne Q readout of 8 µs leaves them.
LONG_READOUT = {"modulation/enable": 1, "readout/integration/downsampling/factor": 4}
CLOCK = "system/clocks/referenceclock/in"
_READ_ONLY = ("features/", "status", "count", "errors", "acquired", "ready", "busy", "/data/", "sequencer/program")
_READ_ONLY += ("sourceactual",)


def describe(path, value):
    """The entry of `listNodesJSON`."""
    entry = {
        "Node": path.upper(),
        "Description": "",
        "Properties": "Read" if any(word in path for word in _READ_ONLY) else "Read, Write, Setting",
        "Type": "ZIVectorData" if path.endswith("sequencer/program") else TYPES[type(value)],
        "Unit": "None",
    }
    if path.endswith("imp50"):
        entry |= {"Type": "Integer (enumerated)", "Options": {"0": '"high": Open.', "1": '"50_Ohm": Matched.'}}
    return entry


def _sequencer(base):
    values = {"enable": 0, "single": 0, "ready": 0, "elf/data": np.zeros(0, np.uint8), "sequencer/program": ""}
    return {f"{base}/{name}": value for name, value in (values | {"auxtriggers/0/channel": 1}).items()}


def _logger(base, units, source):
    values = {"enable": 0, "length": 100, "averages": 64, "source": source, "mode": 1, "acquired": 0}
    values |= {f"data/{unit}/wave": np.zeros(0) for unit in range(units)}
    return {f"{base}/{name}": value for name, value in values.items()}


def shf_nodes(channels, units, current):
    nodes = {"scopes/0/enable": 0, f"{CLOCK}/source": 1, f"{CLOCK}/sourceactual": 1, f"{CLOCK}/status": 0}
    for channel in range(channels):
        own = {"centerfreq": 5e9, "mode": 0, "input/on": 0, "input/range": 0.0, "input/overrangecount": 0}
        own |= {"triggers/0/level": 0.1, "triggers/0/imp50": 0, "generator/reset": 0}
        own |= {"readout/integration/length": 128, "readout/integration/delay": 2e-7}
        own |= _sequencer("generator") | _logger("readout/result", units, source=3)
        own |= {f"readout/integration/weights/{unit}/wave": np.full(128, 0.5j) for unit in range(units)}
        own |= CURRENT | LONG_READOUT if current else {"readout/result/errors": 0}
        nodes |= {f"qachannels/{channel}/{name}": value for name, value in own.items()}
    return nodes


def uhf_nodes():
    own = {"delay": 200, "bypass/deskew": 0, "bypass/rotation": 1, "result/reset": 0, "integration/errors": 0}
    own |= {"result/errors": 0}
    own |= {"integration/mode": 1, "integration/length": 128, "integration/trigger/channel": 0}
    own |= {f"deskew/rows/{row}/cols/{column}": float(row == column) for row in (0, 1) for column in (0, 1)}
    for unit in range(10):
        own |= {f"rotations/{unit}": 1 + 0j, f"integration/sources/{unit}": 0}
        own |= {f"integration/weights/{unit}/{part}": np.full(128, 0.5) for part in ("real", "imag")}
    nodes = {f"qas/0/{name}": value for name, value in (own | _logger("result", 10, source=1)).items()}
    for port in (0, 1):
        values = {"on": 0, "diff": 0, "range": 1.0, "imp50": 1, "ac": 0, "scaling": 1.0}
        nodes |= {f"sigins/{port}/{name}": value for name, value in values.items()}
    nodes |= {f"status/flags/{name}": 0 for name in ("binary", "packetlosstcp", "packetlossudp")}
    return nodes | _sequencer("awgs/0") | {"awgs/0/auxtriggers/0/slope": 0, "system/extclk": 1}
