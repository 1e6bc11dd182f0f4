"""Publish moments to `labgme monitor` with only pyzmq, msgpack and NumPy, as docs/streaming.md specifies."""

import re
import uuid

import msgpack
import numpy as np
import zmq

GROUPS = 32


def group_sums(shots, names):
    """The sums of each named moment over 32 equal runs of consecutive shots, which must be a multiple of 32."""
    z = shots.reshape(GROUPS, -1, shots.shape[1])
    factors = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    sums = np.empty((GROUPS, len(names)))
    for column, name in enumerate(names):
        product = np.ones(z.shape[:2])
        for letter, mode in re.findall(r"([xyn])(\d+)", name):
            product *= factors[letter][:, :, int(mode)]
        sums[:, column] = product.sum(axis=1)
    return sums


class OwnPublisher:
    """Call `add` with each block and `serve` often; once `stop_reason` is set, stop the hardware and call `end`."""

    def __init__(self, data: zmq.Socket, control: zmq.Socket, modes: int, names: list[str], scale: float = 1.0):
        """`data` is a bound PUB socket, `control` a bound REP socket, and `scale` about the size of a raw value."""
        self.data, self.control, self.modes, self.names, self.scale = data, control, modes, names, scale
        self.stream, self.seq, self.frame = uuid.uuid4().hex, 0, None
        self.sums = np.zeros((2, GROUPS, len(names)))
        self.stop_reason, self.ending, self.collected = None, None, False

    def pack(self, kind, **fields):
        return msgpack.packb({"labgme": 1, "type": kind, "stream": self.stream, **fields})

    def add(self, signal, reference):
        self.sums += [group_sums(shots / self.scale, self.names) for shots in (signal, reference)]
        self.seq += 1
        tables = {"signal": self.sums[0].astype("<f8").tobytes(), "reference": self.sums[1].astype("<f8").tobytes()}
        units = {"offset": [[0.0, 0.0]] * self.modes, "scale": [self.scale] * self.modes}
        self.frame = self.pack("sums", seq=self.seq, **units, **tables)
        self.data.send(self.frame)

    def serve(self, milliseconds=0):
        while not self.collected and self.control.poll(milliseconds):
            request = msgpack.unpackb(self.control.recv())
            if request["type"] == "hello":
                self.control.send(self.pack("hello", modes=self.modes, moments=self.names))
                continue
            if request["stream"] == self.stream and not request["watcher"]:
                self.stop_reason = request["reason"] if request["type"] == "stop" else self.stop_reason
                self.collected = request["type"] == "bye"
            frame = self.frame if request["seq"] < self.seq else None
            state = "ended" if self.ending else "running"
            self.control.send(self.pack("state", state=state, frame=frame, ending=self.ending))
            if not self.ending:
                return

    def end(self, reason):
        self.ending = {"reason": reason}
        self.serve(30_000)
