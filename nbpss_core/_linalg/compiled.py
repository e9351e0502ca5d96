"""Compiling hot loops with numba."""

from collections.abc import Callable
from typing import Any

import numba

Function = Callable[..., Any]


def compiled(function: Function, **options: Any) -> Function:
    """Compiled on first use, and cached on disk wherever numba finds a writable folder."""
    try:
        return numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:
        return numba.njit(function, error_model="numpy", **options)


def compiled_sums(function: Function) -> Function:
    """The compiler may also reorder sums, which lets it vectorise them."""
    return compiled(function, fastmath={"reassoc", "contract"})
