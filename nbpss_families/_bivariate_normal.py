"""The bivariate normal distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np

from nbpss_core import Parameter, Values
from nbpss_families._shared import LOG_ROOT_2PI, Array, Arrays, shape_of, spread_to

if TYPE_CHECKING:
    from torch import Tensor


@attrs.frozen
class BivariateNormal:
    """Two normal responses with means, standard deviations and the correlation `rho`."""

    name: ClassVar[str] = "bivariate_normal"
    parameters: ClassVar[Sequence[Parameter]] = (
        Parameter("mu1", "identity", location=True),
        Parameter("mu2", "identity", location=True, response=1),
        Parameter("sigma1", "log"),
        Parameter("sigma2", "log", response=1),
        Parameter("rho", "rhogit"),
    )
    support: ClassVar[str] = "real"
    responses: ClassVar[int] = 2

    def log_density(self, y: Tensor, values: Values) -> Tensor:
        log_sigma1, log_sigma2 = values.log("sigma1"), values.log("sigma2")
        z1 = (y[..., 0] - values["mu1"]) * (-log_sigma1).exp()
        z2 = (y[..., 1] - values["mu2"]) * (-log_sigma2).exp()
        # With rho = eta / s, 1 - rho^2 is 1 / s^2, so nothing cancels as |rho| nears 1.
        eta = values.linked("rho", "rhogit")
        s_squared = 1.0 + eta * eta
        conditional = s_squared.sqrt() * z2 - eta * z1
        quadratic = z1 * z1 + conditional * conditional
        return 0.5 * (s_squared.log() - quadratic) - log_sigma1 - log_sigma2 - 2.0 * LOG_ROOT_2PI

    def start(self, y: Array, known: Arrays) -> dict[str, float]:
        (mu1, mu2), (sigma1, sigma2) = y.mean(axis=0), y.std(axis=0)
        rho = np.clip(np.corrcoef(y.T)[0, 1], -0.99, 0.99)
        return {"mu1": mu1, "mu2": mu2, "sigma1": sigma1, "sigma2": sigma2, "rho": rho}

    def mean(self, values: Arrays) -> Array:
        return np.stack([spread_to(values[name], values) for name in ("mu1", "mu2")], axis=-1)

    def sample(self, values: Arrays, rng: np.random.Generator) -> Array:
        rho = values["rho"]
        z1, noise = rng.standard_normal((2, *shape_of(values)))
        z2 = rho * z1 + np.sqrt((1.0 - rho) * (1.0 + rho)) * noise
        return np.stack(
            [values["mu1"] + values["sigma1"] * z1, values["mu2"] + values["sigma2"] * z2], axis=-1
        )
