"""How kernels are compiled. Importing this module imports Numba, so import it late."""

import os
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from . import intrinsics

F = TypeVar("F", bound=Callable[..., Any])
# An unsigned index spares Numba the test for negative ones.
unsigned = cast(Callable[[Any], int], np.uint64)
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: F) -> F:
    """Compile a function that Python calls: cached on disk, and free of the GIL.

    Kernels allocate nothing. That lets them run without reference counts, which would
    otherwise cost an atomic operation for each array in each inner call.
    """
    function.__qualname__ += f"_{_helper_stamp(function):08x}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package folder nor the user's cache folder is writable.
        return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(F, numba.njit(forceinline=True, _nrt=False, **options)(function))


def _helper_stamp(function: Callable[..., Any]) -> int:
    """A checksum that changes with the files whose helpers a kernel can reach.

    Numba watches the kernel's own file only, and would go on using stale machine code.
    """
    seen = {function.__code__.co_filename: function.__globals__}
    queue = [function.__globals__]
    for scope in queue:
        for value in list(scope.values()):
            helper = getattr(value, "py_func", None)
            if helper is not None and helper.__code__.co_filename not in seen:
                seen[helper.__code__.co_filename] = helper.__globals__
                queue.append(helper.__globals__)
    files = [*seen, __file__, intrinsics.__file__]
    times = [os.stat(file).st_mtime_ns for file in files if os.path.exists(file)]
    return zlib.crc32(repr(times).encode())
