"""The elementwise functions that NumPy and SciPy compute for the replay."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from nbpss_core._arrays import Floats


def numpy_function(name: str) -> Callable[..., Any]:
    return _trigamma if name == "trigamma" else getattr(np, name, None) or getattr(special, name)


def _trigamma(x: Floats) -> Floats:
    """A recurrence and an asymptotic series, many times faster than SciPy's zeta function."""
    if not np.all(x > 0):
        return special.zeta(2.0, x)
    inverse = 1.0 / (x + 10.0)
    square = inverse * inverse
    series = -1 / 30 + square * (5 / 66 + square * (-691 / 2730 + square * 7 / 6))
    series = 1 / 6 + square * (-1 / 30 + square * (1 / 42 + square * series))
    total = inverse + square * (0.5 + inverse * series)
    for shift in range(10):
        total += 1.0 / np.square(x + shift)
    return total
