"""The normal distribution, with a predictor for its variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np
from scipy import special

from nbpss_core import Parameter, Values
from nbpss_families._shared import LOG_ROOT_2PI, Array, Arrays, shape_of, spread_to
from nbpss_families._tail_areas import BothTails, LogTails, normal_tails

if TYPE_CHECKING:
    from torch import Tensor


@attrs.frozen
class GaussianVar(BothTails):
    """Normal with mean `mu` and variance `sigma2`."""

    name: ClassVar[str] = "gaussian_var"
    parameters: ClassVar[Sequence[Parameter]] = (
        Parameter("mu", "identity", location=True),
        Parameter("sigma2", "log"),
    )
    support: ClassVar[str] = "real"

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        log_variance, residual = values.log("sigma2"), y - values["mu"]
        return -0.5 * (residual * residual * (-log_variance).exp() + log_variance) - LOG_ROOT_2PI

    def _log_tails(self, y: Tensor, values: Values) -> LogTails:
        return normal_tails((y - values["mu"]) * (-0.5 * values.log("sigma2")).exp())

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        return {"mu": y.mean(), "sigma2": y.var()}

    def mean(self, values: Arrays) -> Array:
        return spread_to(values["mu"], values)

    def cdf(self, y: Array, values: Arrays) -> Array:
        return special.ndtr((y - values["mu"]) / np.sqrt(values["sigma2"]))

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        return values["mu"] + np.sqrt(values["sigma2"]) * rng.standard_normal(shape_of(values))
