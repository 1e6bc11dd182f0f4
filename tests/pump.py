"""A signal generator on a loopback socket, for PyVISA's real Python backend."""

import socketserver
import threading
import time
from contextlib import contextmanager, suppress


class _Line(socketserver.StreamRequestHandler):
    def handle(self):
        pump = self.server
        with suppress(OSError):
            if pump.greeting:
                time.sleep(0.15)
                self.wfile.write(pump.greeting)
            for line in () if pump.hangs_up else self.rfile:
                pump.heard.set()
                if pump.frozen:
                    continue
                if line.strip() == b"OUTP OFF":
                    pump.on = False
                    continue
                replies = {b"*IDN?": b"Mock,Pump,1,1", b"OUTP?": b"%d" % pump.on, b"TEMP?": pump.temperature}
                self.wfile.write(replies[line.strip()] + b"\n")


class _Pump(socketserver.ThreadingTCPServer):
    daemon_threads = True
    on, frozen, hangs_up, greeting, temperature = True, False, False, b"", b"21.5"

    def table(self, timeout=0.4):
        """Its `[[instruments]]` table."""
        address = f"TCPIP0::127.0.0.1::{self.server_address[1]}::SOCKET"
        switch = {"off": "OUTP OFF", "off_query": "OUTP?", "timeout": timeout}
        return {"name": "pump", "address": address, "backend": "@py", "readings": {"temperature": "TEMP?"}} | switch


@contextmanager
def mock_pump(**quirks):
    with _Pump(("127.0.0.1", 0), _Line) as pump:
        vars(pump).update(quirks, heard=threading.Event())
        threading.Thread(target=pump.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield pump
        finally:
            pump.shutdown()
