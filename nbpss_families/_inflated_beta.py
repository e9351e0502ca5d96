"""The beta distribution with point masses at 0 and 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from nbpss_core import InputError, Parameter, Values
from nbpss_families._beta import Beta
from nbpss_families._shared import Array, Arrays, shape_of, share, spread_to
from nbpss_families._tail_areas import BothTails, LogTails, log_sum

if TYPE_CHECKING:
    from torch import Tensor


@attrs.frozen
class InflatedBeta(BothTails):
    """0 or 1 with probability `edge`, and then 1 with probability `one`. Otherwise beta."""

    name: ClassVar[str] = "inflated_beta"
    parameters: ClassVar[Sequence[Parameter]] = (
        *Beta.parameters,
        Parameter("edge", "logit"),
        # Many responses reach only one end, where a flat prior would leave no posterior.
        Parameter("one", "logit", prior_sd=2.5),
    )
    support: ClassVar[str] = "closed_unit_interval"
    point_masses: ClassVar[tuple[float, ...]] = (0.0, 1.0)

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        inside = (y > 0) & (y < 1)
        between = values.log1m("edge") + Beta().log_density(y.where(inside, 0.5), values)
        at_edge = values.log("edge") + values.log("one").where(y == 1, values.log1m("one"))
        return between.where(inside, at_edge)

    def _log_tails(self, y: Tensor, values: Values) -> LogTails:
        inside, rest = (y > 0) & (y < 1), values.log1m("edge")
        zero, one = values.log("edge") + values.log1m("one"), values.log("edge") + values.log("one")
        at_most, above = Beta()._log_tails(y.where(inside, 0.5), values)
        return (
            log_sum(zero, rest + at_most).where(inside, zero).where(y < 1, 0.0),
            log_sum(one, rest + above.where(inside, 0.0)).where(y < 1, -np.inf),
        )

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        inside = (y > 0) & (y < 1)
        if len(np.unique(y[inside])) < 2:
            raise InputError(
                "The family inflated_beta needs at least two different responses between 0 and 1. "
                "For a response that is 0 or 1, use the family binomial."
            )
        edges = {"edge": share(~inside), "one": share(y[~inside] == 1)}
        return Beta().start(y[inside], known) | edges

    def mean(self, values: Arrays) -> Array:
        edge = values["edge"]
        return spread_to(edge * values["one"] + (1.0 - edge) * values["mu"], values)

    def cdf(self, y: Array, values: Arrays) -> Array:
        edge = values["edge"]
        found = edge * (1.0 - values["one"]) + (1.0 - edge) * Beta().cdf(y, values)
        return np.where(y < 0, 0.0, np.where(y >= 1, 1.0, found))

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        at_edge, at_one = rng.random((2, *shape_of(values)))
        between = Beta().sample(values, rng)
        return np.where(at_edge < values["edge"], at_one < values["one"], between)
