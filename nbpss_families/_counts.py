"""What the count families share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbpss_core import Values
from nbpss_families._shared import Array
from nbpss_families._tail_areas import LogTails, log1p_exp

if TYPE_CHECKING:
    from torch import Tensor

# NumPy refuses rates near 2^63. Long before that, a Poisson is a normal to rounding.
_LARGEST_RATE = 1e15


def poisson_draws(rate: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    is_huge = rate > _LARGEST_RATE
    draws = np.asarray(rng.poisson(np.where(is_huge, 0.0, rate), shape), dtype=np.float64)
    if not np.any(is_huge):
        return draws
    relative = rng.standard_normal(shape) / np.sqrt(np.maximum(rate, _LARGEST_RATE))
    return np.where(is_huge, np.round(rate * (1.0 + relative)), draws)


def zero_inflated(y: Tensor, log_count: Tensor, values: Values) -> Tensor:
    """log(pi [y = 0] + (1 - pi) exp(log_count))."""
    from torch.nn.functional import logsigmoid

    odds, is_zero = values.linked("pi", "logit"), (y == 0).double()
    # Both sides are finite, so products can do the choosing.
    at_zero = odds - logsigmoid(odds - log_count)
    return values.log1m("pi") + is_zero * at_zero + (1.0 - is_zero) * log_count


def zero_inflated_tails(counts: LogTails, values: Values) -> LogTails:
    at_most, above = (values.log1m("pi") + tail for tail in counts)
    return values.log("pi") + log1p_exp(at_most - values.log("pi")), above


def zero_inflated_cdf(y: Array, count_cdf: Array, pi: Array) -> Array:
    return np.where(y < 0, 0.0, pi + (1.0 - pi) * count_cdf)


def zero_inflated_draws(counts: Array, pi: Array, rng: np.random.Generator) -> Array:
    return np.where(rng.random(np.shape(counts)) < pi, 0.0, counts)


def excess_zeros(y: Array) -> float:
    """A rough pi: the share of zeros that a Poisson with the mean of the other counts lacks."""
    expected = np.exp(-y[y > 0].mean()) if y.any() else 0.0
    return float(np.clip((np.mean(y == 0) - expected) / (1.0 - expected), 0.05, 0.95))
