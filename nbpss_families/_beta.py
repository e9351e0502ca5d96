"""The beta distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np
from scipy import special

from nbpss_core import Parameter, Values
from nbpss_families._shared import Array, Arrays, shape_of, spread_to
from nbpss_families._tail_areas import BothTails, LogTails, beta_tails

if TYPE_CHECKING:
    from torch import Tensor

_TINY = np.finfo(np.float64).tiny


@attrs.frozen
class Beta(BothTails):
    """Beta with mean `mu` and variance mu (1 - mu) / (1 + `precision`)."""

    name: ClassVar[str] = "beta"
    parameters: ClassVar[Sequence[Parameter]] = (
        Parameter("mu", "logit"),
        Parameter("precision", "log"),
    )
    support: ClassVar[str] = "unit_interval"

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        log_precision = values.log("precision")
        log_a, log_b = values.log("mu") + log_precision, values.log1m("mu") + log_precision
        a, b = log_a.exp(), log_b.exp()
        # lgamma(a) = lgamma(a + 1) - log a stays finite where a underflows.
        log_beta = (a + 1.0).lgamma() + (b + 1.0).lgamma() - log_a - log_b
        log_beta = log_beta - values["precision"].lgamma()
        return (a - 1.0) * y.log() + (b - 1.0) * (-y).log1p() - log_beta

    def _log_tails(self, y: Tensor, values: Values) -> LogTails:
        log_precision = values.log("precision")
        log_a, log_b = values.log("mu") + log_precision, values.log1m("mu") + log_precision
        return beta_tails(log_a, log_b, y.log() - (-y).log1p())

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        mu = y.mean()
        return {"mu": mu, "precision": max(mu * (1.0 - mu) / y.var() - 1.0, 0.1)}

    def mean(self, values: Arrays) -> Array:
        return spread_to(values["mu"], values)

    def cdf(self, y: Array, values: Arrays) -> Array:
        return special.betainc(*_shapes(values), np.clip(y, 0.0, 1.0))

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        draws = rng.beta(*_shapes(values), shape_of(values))
        # Small shapes give draws that round to an end of the open interval.
        return np.clip(draws, _TINY, np.nextafter(1.0, 0.0))


def _shapes(values: Arrays) -> tuple[Array, Array]:
    mu, precision = values["mu"], values["precision"]
    return np.maximum(mu * precision, _TINY), np.maximum((1.0 - mu) * precision, _TINY)
