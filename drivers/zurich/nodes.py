"""A device's nodes, read and written through the toolkit without its silent rounding, and put back afterwards."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from labgme.errors import InputError, RunFault

#: What the toolkit and the data server's client raise.
VENDOR_ERRORS = (RuntimeError, OSError, EOFError, LookupError)
#: Restoring gives up after so many errors, since each may cost the timeout of a connection that is gone.
_MAX_ERRORS = 3


@contextmanager
def as_fault(doing: str) -> Iterator[None]:
    """Turn the vendor's errors into a `RunFault` that says what was being done."""
    try:
        yield
    except RunFault:
        raise
    except VENDOR_ERRORS as error:
        raise RunFault(f"{doing}: {one_line(error)}") from error


def one_line(error: BaseException) -> str:
    """The message of a vendor's error, without its line breaks and its code."""
    message = error.args[0] if error.args and isinstance(error.args[0], str) else str(error)
    words = " ".join(message.split())
    return f"{words} is unknown" if isinstance(error, KeyError) else words or type(error).__name__


def same(wanted: Any, found: Any) -> bool:
    """Whether a node holds what was written, up to the 17 bits of the device's weights and coefficients."""
    if isinstance(wanted, np.ndarray):
        head = np.asarray(found)[: len(wanted)]  # The rest of the device's memory lies beyond the window.
        return len(head) == len(wanted) and np.allclose(head, wanted, 0, 1e-3)
    if isinstance(wanted, int | str):
        return bool(wanted == found)
    return bool(abs(wanted - found) <= 1e-4 * abs(wanted))


class Nodes:
    """The nodes of one device, by their paths below it."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._nodes: dict[str, Any] = {}
        self._saved: dict[str, Any] = {}

    def __getitem__(self, path: str) -> Any:
        if path not in self._nodes:
            self._nodes[path] = self._device[path]
        return self._nodes[path]

    def __contains__(self, path: str) -> bool:
        return self.absolute(path) in self._device.root.raw_dict

    def absolute(self, path: str) -> str:
        """The path as the data server knows it."""
        return f"/{self._device.serial}/{path}".lower()

    def get(self, path: str, *, deep: bool = False) -> Any:
        """The value; a `deep` one comes from the device, and not from the data server's memory."""
        value = self[path](deep=deep, enum=False, parse=False)
        value = value[1] if deep else value
        return value.item() if isinstance(value, np.generic) else value

    def set(self, path: str, value: Any) -> None:
        """Write `value` as it is. The toolkit's own parser would turn a centre frequency of 0 into 1 GHz."""
        self[path](value, parse=False)

    def checked(self, path: str, value: int | float | str) -> int | float | str:
        """A user's value for a node, with a keyword turned into its number."""
        if path not in self:
            raise InputError(f"source.nodes: the device has no node {path!r}; give a path such as 'sigins/0/ac'")
        info = self[path].node_info
        if not (info.readable and info.writable) or info.is_vector:
            raise InputError(f"source.nodes: {path!r} is not a setting that can be written and restored; remove it")
        if info.type == "String" or (not isinstance(value, str) and "Integer" not in info.type):
            return str(value) if info.type == "String" else float(value)
        keywords = {name: int(number) for name, number in info.enum.__members__.items()} if info.enum else {}
        number = keywords.get(value) if isinstance(value, str) else value
        if number is None or number != int(number):
            choices = " or one of " + ", ".join(keywords) if keywords else ""
            raise InputError(f"source.nodes: {path} cannot be {value!r}; give a number of its type{choices}")
        return int(number)

    def change(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Remember the present values, write the new ones in order, and return what the device made of them."""
        # A later change is put back before an earlier one.
        self._saved = {path: self.get(path, deep=True) for path in values if path not in self._saved} | self._saved
        for path, value in values.items():
            if isinstance(value, np.ndarray) and not len(self._saved[path]):
                self._saved[path] = np.zeros_like(value)  # An empty vector cannot be written back.
            self.set(path, value)
        return {path: self.get(path, deep=True) for path in values}

    def restore(self) -> list[str]:
        """Write back all that `change` has changed, and return the paths that did not take their old value."""
        saved, self._saved = self._saved, {}
        restored, errors = set(), 0
        for path, value in saved.items():
            try:
                self.set(path, value)
                if same(value, self.get(path, deep=True)):
                    restored.add(path)
            except VENDOR_ERRORS:
                if (errors := errors + 1) == _MAX_ERRORS:
                    break
        return [path for path in saved if path not in restored]
