"""A signal generator that speaks USBTMC, and as much of PyUSB as pyvisa-py needs to reach it and nothing else."""

import errno
import struct
from array import array
from types import ModuleType, SimpleNamespace

IDENTITY = "Mock,Pump,1,1"
_COMMAND, _REPLY = 1, 2  # the message numbers of USBTMC
_ABORT_BULK_IN, _GET_CAPABILITIES = 3, 7  # its control requests
_BULK, _IN = 2, 0x80


class USBError(OSError):
    pass


class _Group(list):
    """A descriptor that holds others."""

    def __init__(self, members, **fields):
        super().__init__(members)
        vars(self).update(fields)


class UsbPump:
    """Keeps unread replies in a queue, as cheap instruments do. With `discards`, a new message drops them."""

    serial_number = "1"

    def __init__(self):
        self.on, self.stuck, self.discards = True, False, False
        self.unread, self.heard = [], []
        self.timeouts = self.aborts = 0
        self._tag = 0
        bulk = {"bmAttributes": _BULK, "wMaxPacketSize": 64}
        endpoints = [
            SimpleNamespace(bEndpointAddress=_IN | 1, read=self._read, **bulk),
            SimpleNamespace(bEndpointAddress=1, write=self._write, **bulk),
        ]
        self._interface = _Group(endpoints, bInterfaceNumber=0, bInterfaceClass=0xFE, bInterfaceSubClass=3, index=0)

    def __iter__(self):
        return iter([[self._interface]])

    def get_active_configuration(self):
        class Configuration(list):
            def __getitem__(self, _):
                return next(iter(self))

        return Configuration([self._interface])

    def is_kernel_driver_active(self, _):
        return False

    def ctrl_transfer(self, kind, request, value, index, length, timeout):
        assert request in (_ABORT_BULK_IN, _GET_CAPABILITIES)
        self.aborts += request == _ABORT_BULK_IN
        return bytes(length)

    def _write(self, packet):
        kind, self._tag, size = struct.unpack_from("<BBxxL", packet)
        if kind == _COMMAND:
            self._obey(packet[12 : 12 + size].decode().strip())
        return len(packet)

    def _obey(self, message):
        self.heard.append(message)
        if self.discards:
            self.unread.clear()
        if message == "OUTP OFF":
            self.on = self.stuck
        else:
            self.unread.append({"*IDN?": IDENTITY, "OUTP?": str(int(self.on)), "POW?": "-3.5", "FREQ?": "8e9"}[message])

    def _read(self, size, timeout):
        if not self.unread:
            self.timeouts += 1
            raise USBError(errno.ETIMEDOUT, "no reply is waiting")
        reply = f"{self.unread.pop(0)}\n".encode()
        return array("B", struct.pack("<BBBxLBxxx", _REPLY, self._tag, self._tag ^ 0xFF, len(reply), 1) + reply)


def _find_descriptor(group, find_all=False, custom_match=None, **fields):
    found = [one for one in group if all(getattr(one, name) == value for name, value in fields.items())]
    found = list(filter(custom_match, found)) if custom_match else found
    return found if find_all else next(iter(found), None)


def pyusb_with(pump):
    """The modules `usb` and `usb.util`, by name, on whose bus there is only `pump`."""
    usb, util = ModuleType("usb"), ModuleType("usb.util")
    vars(util).update(find_descriptor=_find_descriptor, dispose_resources=lambda _: None)
    vars(util).update(endpoint_direction=lambda address: address & _IN, endpoint_type=lambda bits: bits & 3)
    vars(util).update(build_request_type=lambda *bits: sum(bits), CTRL_IN=_IN, CTRL_TYPE_CLASS=0x20)
    vars(util).update(CTRL_RECIPIENT_INTERFACE=1, CTRL_RECIPIENT_ENDPOINT=2)
    vars(usb).update(util=util, USBError=USBError, ENDPOINT_IN=_IN, ENDPOINT_OUT=0, ENDPOINT_TYPE_MASK=3)
    for number, name in enumerate(["CONTROL", "ISOCHRONOUS", "BULK", "INTERRUPT"]):
        setattr(usb, f"ENDPOINT_TYPE_{name}", number)
    usb.core = SimpleNamespace(USBError=USBError, find=lambda **_: [pump])
    return {"usb": usb, "usb.util": util}
