"""Ratios that are 0 / 0 where a power transformation turns into a logarithm."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from nbpss_families._shared import Array

if TYPE_CHECKING:
    from torch import Tensor

# Within this distance of 0, nine terms of either series are exact to rounding.
_NEAR = 0.01
_LOG1P = [(-1) ** k / (k + 1) for k in range(9)]
_EXPM1 = [1 / math.factorial(k + 1) for k in range(9)]


def log1p_ratio(u: Tensor) -> Tensor:
    """log(1 + u) / u, with its derivatives right through 0."""
    return _ratio(u, lambda far: far.log1p(), _LOG1P)


def expm1_ratio(u: Tensor) -> Tensor:
    """(exp(u) - 1) / u, with its derivatives right through 0."""
    return _ratio(u, lambda far: far.expm1(), _EXPM1)


def _ratio(u: Tensor, numerator: Callable[[Tensor], Tensor], series: Sequence[float]) -> Tensor:
    is_near = u.abs() < _NEAR
    near, far = u.where(is_near, 0.0), u.where(~is_near, 1.0)
    total = near * series[-1]
    for coefficient in series[-2:0:-1]:
        total = near * (total + coefficient)
    return (total + series[0]).where(is_near, numerator(far) / far)


@np.errstate(all="ignore")
def log_of_power(z: Array, power: Array) -> Array:
    """log((1 + power z)^(1 / power)), which is infinite where the base is not positive."""
    return np.where(power == 0, z, np.log1p(np.maximum(power * z, -1.0)) / power)


@np.errstate(all="ignore")
def power_of_log(t: Array, power: Array) -> Array:
    """(exp(power t) - 1) / power, the inverse of `log_of_power`."""
    return np.where(power == 0, t, np.expm1(power * t) / power)
