"""The replay's operations in NumPy and SciPy, for constants and where there is no machine code."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

_COMPOSED: dict[str, Callable[..., Any]] = {
    "trigamma": lambda x: special.zeta(2.0, x),
    "tetragamma": lambda x: -2.0 * special.zeta(3.0, x),
}


def numpy_function(name: str) -> Callable[..., Any]:
    return _COMPOSED.get(name) or getattr(np, name, None) or getattr(special, name)
