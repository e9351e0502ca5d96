"""Dense steps on column-major lower triangles that lie inside one flat array, for numba code.

They call SciPy's LAPACK and BLAS with raw addresses. A matrix is an offset into `memory` and a
column stride. Fortran takes even scalars by address, so `arguments` holds the integers.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from nbpss_core._arrays import Floats, Ints
from nbpss_core._compiled import compiled


def _routine(library: str, name: str, arguments: int) -> Any:
    # Found by symbol at load time, as an address in the compiled code would forbid caching.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"nbpss_{name}", address)
    return types.ExternalFunction(f"nbpss_{name}", types.void(*[types.intp] * arguments))


_dpotrf = _routine("lapack", "dpotrf", 5)
_dsytrd = _routine("lapack", "dsytrd", 10)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrsm = _routine("blas", "dtrsm", 11)

# Byte offsets in `arguments`: four int32, four letters, and the doubles 1 and -1.
_FIRST, _SECOND, _STRIDE, _STATUS = 0, 4, 8, 12
_LOWER, _RIGHT, _TRANSPOSED, _PLAIN = 16, 17, 18, 19
_PLUS, _MINUS = 24, 32


def new_arguments() -> Ints:
    content = bytes(16) + b"LRTN" + bytes(4) + np.array([1.0, -1.0]).tobytes()
    return np.frombuffer(content, dtype=np.int32).copy()


@compiled
def eliminate(memory: Floats, start: int, size: int, gone: int, arguments: Ints) -> bool:
    """Turn the trailing corner into the Schur complement of the first `gone` rows and columns."""
    arguments[0], arguments[1], arguments[2] = gone, size - gone, size
    at, top = np.intp(arguments.ctypes.data), np.intp(memory.ctypes.data) + 8 * start
    below, corner = top + 8 * gone, top + 8 * gone * (size + 1)
    lower, plain, first, second = at + _LOWER, at + _PLAIN, at + _FIRST, at + _SECOND
    stride, plus, minus = at + _STRIDE, at + _PLUS, at + _MINUS
    _dpotrf(lower, first, top, stride, at + _STATUS)
    if arguments[3] != 0:
        return False
    right, transposed = at + _RIGHT, at + _TRANSPOSED
    _dtrsm(right, lower, transposed, plain, second, first, plus, top, stride, below, stride)
    _dsyrk(lower, plain, second, first, minus, below, stride, plus, corner, stride)
    return True


@compiled
def tridiagonalise(
    memory: Floats, start: int, size: int, stride: int, bands: Floats, arguments: Ints
) -> None:
    """The diagonal goes to bands[0] and its neighbour to bands[1]. Two more rows are scratch."""
    arguments[0], arguments[2] = size, stride
    at, top = np.intp(arguments.ctypes.data), np.intp(memory.ctypes.data) + 8 * start
    out, row, order = np.intp(bands.ctypes.data), 8 * bands.shape[1], at + _FIRST
    reflectors, work, status = out + 2 * row, out + 3 * row, at + _STATUS
    _dsytrd(at + _LOWER, order, top, at + _STRIDE, out, out + row, reflectors, work, order, status)
