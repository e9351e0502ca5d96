"""The addresses of scalar functions in SciPy and in the C library, by their NumPy names."""

import ctypes
import sys
from typing import NamedTuple

# With their numbers of arguments.
_IN_SCIPY = {
    **dict.fromkeys(["erf", "erfc", "erfcx", "erfinv", "log_ndtr", "ndtri", "gammaln", "psi"], 1),
    **dict.fromkeys(["gammainc", "gammaincc"], 2),
}
_IN_C = {
    **dict.fromkeys(["sin", "cos", "tan", "sinh", "cosh", "arctan", "arctanh", "arcsinh"], 1),
    **dict.fromkeys(["hypot", "power"], 2),
}
ARGUMENTS = _IN_SCIPY | _IN_C

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class CFunction(NamedTuple):
    """Cython's functions take an int after their doubles."""

    address: int
    from_cython: bool


def c_function(name: str) -> CFunction:
    if name in _IN_C:
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        function = library["pow" if name == "power" else name.replace("arc", "a")]
        return CFunction(ctypes.cast(function, ctypes.c_void_p).value or 0, False)
    from scipy.special import cython_special

    # A function of several types is exported once for each, in no fixed order.
    signature = f"double ({'double, ' * _IN_SCIPY[name]}int __pyx_skip_dispatch)".encode()
    for exported in (name, *(f"__pyx_fuse_{variant}{name}" for variant in range(4))):
        capsule = cython_special.__pyx_capi__.get(exported)
        if capsule is not None and _capsule_name(capsule) == signature:
            return CFunction(_capsule_pointer(capsule, signature), True)
    raise LookupError(f"SciPy does not export {name} for doubles")
