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


def compiled(*, inner: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit` that caches its machine code, releases the GIL and keeps the function's signature.

    The first run waits for the compiler, so compiled functions are plain loops over arrays that their caller has made.
    They cannot allocate, and do not check for a division by zero. An `inner` one can be called only by compiled code.
    """
    import numba

    from labgme._compile_cache import attach_cache

    lean: Json = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": inner}
    options = lean | options

    def decorate(function: _Function) -> _Function:
        dispatcher = numba.njit(nogil=True, **options)(function)
        attach_cache(dispatcher, function)
        return cast(_Function, dispatcher)

    return decorate
