"""The LAPACK and BLAS routines of SciPy, callable from cached numba code with raw addresses."""

from typing import Any

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Any:
    # Found by symbol at load time, as an address in the compiled code would forbid caching.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"nbpss_{name}", address)
    return types.ExternalFunction(f"nbpss_{name}", types.void(*[types.uintp] * arguments))


dpotrf = _routine("lapack", "dpotrf", 5)
dsytrd = _routine("lapack", "dsytrd", 10)
dsyrk = _routine("blas", "dsyrk", 10)
dtrsm = _routine("blas", "dtrsm", 11)
