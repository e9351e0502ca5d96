"""The Poisson distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np
from scipy import special

from nbpss_core import Parameter, Values
from nbpss_families._counts import poisson_draws
from nbpss_families._shared import Array, Arrays, shape_of, spread_to
from nbpss_families._tail_areas import BothTails, LogTails, gamma_tails

if TYPE_CHECKING:
    from torch import Tensor


@attrs.frozen
class Poisson(BothTails):
    """Poisson with mean `lambda`."""

    name: ClassVar[str] = "poisson"
    parameters: ClassVar[Sequence[Parameter]] = (Parameter("lambda", "log"),)
    support: ClassVar[str] = "count"

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        return y * values.log("lambda") - values["lambda"] - (y + 1.0).lgamma()

    def _log_tails(self, y: Tensor, values: Values) -> LogTails:
        # There are more than y events if event y + 1 comes in time.
        in_time, late = gamma_tails(y.log1p(), values.log("lambda") - y.log1p())
        return late, in_time

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        return {"lambda": y.mean()}

    def mean(self, values: Arrays) -> Array:
        return spread_to(values["lambda"], values)

    def cdf(self, y: Array, values: Arrays) -> Array:
        return np.where(y < 0, 0.0, special.gammaincc(np.floor(y) + 1.0, values["lambda"]))

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        return poisson_draws(values["lambda"], shape_of(values), rng)
