"""The Gumbel distribution of maxima."""

from typing import Any

import attrs
import numpy as np

from nbpss_core import Parameter, Values


@attrs.frozen
class Gumbel:
    name = "gumbel"
    parameters = (Parameter("mu", "identity", location=True), Parameter("sigma", "log"))
    support = "real"

    def log_density(self, y: Any, values: Values) -> Any:
        z = (y - values["mu"]) / values["sigma"]
        return -values.log("sigma") - z - (-z).exp()

    def mean(self, values: Any) -> Any:
        return values["mu"] + np.euler_gamma * values["sigma"]

    def cdf(self, y: Any, values: Any) -> Any:
        return np.exp(-np.exp(np.minimum((values["mu"] - y) / values["sigma"], 700)))

    def sample(self, values: Any, rng: np.random.Generator) -> Any:
        return rng.gumbel(values["mu"], values["sigma"])
