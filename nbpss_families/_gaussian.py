"""The normal distribution."""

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
class Gaussian(BothTails):
    """Normal with mean `mu` and standard deviation `sigma`."""

    name: ClassVar[str] = "gaussian"
    parameters: ClassVar[Sequence[Parameter]] = (
        Parameter("mu", "identity", location=True),
        Parameter("sigma", "log"),
    )
    support: ClassVar[str] = "real"

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        log_sigma = values.log("sigma")
        z = (y - values["mu"]) * (-log_sigma).exp()
        return -0.5 * z * z - log_sigma - LOG_ROOT_2PI

    def _log_tails(self, y: Tensor, values: Values) -> LogTails:
        return normal_tails((y - values["mu"]) * (-values.log("sigma")).exp())

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        return {"mu": y.mean(), "sigma": y.std()}

    def mean(self, values: Arrays) -> Array:
        return spread_to(values["mu"], values)

    def cdf(self, y: Array, values: Arrays) -> Array:
        return special.ndtr((y - values["mu"]) / values["sigma"])

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        return values["mu"] + values["sigma"] * rng.standard_normal(shape_of(values))
