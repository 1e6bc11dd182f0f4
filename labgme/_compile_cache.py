"""Numba's cache of machine code, made so that one that is damaged or cannot be written costs only time."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import platformdirs
from numba.core import caching, serialize, sigutils

# Numba's classes have no annotations.
_Code: Any = caching.CompileResultCacheImpl
_Cache: Any = caching.FunctionCache


class _CheckedCode(_Code):  # type: ignore[misc]
    """Machine code with a checksum, since damaged code would crash or compute something else."""

    # Only the chosen folder: a cache inside the package would outlive `pip uninstall`, and hide an editable install.
    _locator_classes = _Code._locator_classes[:1]

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"checked-{super().get_filename_base(fullname, abiflags)}"

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(cres))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, code = payload
        if hashlib.sha256(code).digest() != checksum:
            raise ValueError("the cached code is damaged")
        # Pickle is the format of numba's cache, in which only this user's own compiler writes.
        return super().rebuild(target_context, pickle.loads(code))


class _ForgivingCache(_Cache):  # type: ignore[misc]
    """Takes every failure as a miss. Damaged files raise errors of any type."""

    _impl_class = _CheckedCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            result = super().load_overload(sig, target_context)
            # Two processes that compile at once can file one's code under the other's argument types.
            if result is None or tuple(result.signature.args) == tuple(sigutils.normalize_signature(sig)[0]):
                return result
        except Exception:
            pass
        with suppress(Exception):
            self.flush()  # so that the fresh code can be saved
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Keep the code of the jitted `function` in NUMBA_CACHE_DIR or the user's cache folder, if that can be written."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    try:
        with suppress(OSError, RuntimeError):
            config.CACHE_DIR = chosen or platformdirs.user_cache_dir("labgme", appauthor=False)
            dispatcher._cache = _ForgivingCache(function)
    finally:
        config.CACHE_DIR = chosen
