"""Hamiltonian Monte Carlo with a Gaussian approximation as its metric."""

import math
from collections.abc import Callable

import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._linalg.normal import ConstrainedNormal
from nbpss_core._linalg.rows_normal import RowsNormal


def trajectory(
    metric: ConstrainedNormal | RowsNormal,
    start: Floats,
    log_posterior: Callable[[Floats], tuple[float, Floats]],
    angle: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Floats, dict[str, float]]:
    """The end point and the terms of its ratio. `log_posterior` gives a value and a gradient.

    This is the leapfrog scheme with a drift of sin(angle) and half kicks of tan(angle / 2). It
    rotates a Gaussian of the metric's precision exactly, so only the rest causes rejections.
    """
    drift, kick = math.sin(angle), math.tan(angle / 2.0)
    velocity = metric.deviation(rng)
    height, gradient = log_posterior(start)
    first_height, first_energy = height, metric.energy(velocity)
    point, push = start, kick * metric.solve(gradient)
    for _ in range(steps):
        velocity = velocity + push
        point = point + drift * velocity
        height, gradient = log_posterior(point)
        if not math.isfinite(height):
            return point, {"posterior": height}
        push = kick * metric.solve(gradient)
        velocity = velocity + push
    kinetic = first_energy - metric.energy(velocity)
    return point, {"posterior": height - first_height, "kinetic": kinetic}
