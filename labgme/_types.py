"""Type aliases and the typed numba decorator that the sub-packages share."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Json: TypeAlias = dict[str, Any]
Edge: TypeAlias = tuple[int, int]
Partition: TypeAlias = tuple[tuple[int, ...], ...]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` that caches its machine code, releases the GIL and keeps the function's signature."""
    import numba
    import platformdirs

    def decorate(function: _Function) -> _Function:
        # A cache inside the package would outlive `pip uninstall`, and then hide an editable install.
        config: Any = numba.config
        chosen = config.CACHE_DIR
        config.CACHE_DIR = chosen or platformdirs.user_cache_dir("labgme", appauthor=False)
        try:
            return cast(_Function, numba.njit(cache=True, nogil=True, **options)(function))
        finally:
            config.CACHE_DIR = chosen

    return decorate
