"""Making a Likelihood: a replay of torch's operations where that matches torch, or torch itself."""

from collections.abc import Mapping, Sequence

import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._errors import InputError
from nbpss_core._likelihood.eager import Eager, informed_parameters
from nbpss_core._likelihood.quantities import (
    CONTRIBUTION,
    DENSITY,
    Evaluator,
    FamilyLikelihood,
    Quantity,
    cross_curvatures,
)
from nbpss_core._likelihood.response import Response
from nbpss_core._plugin.family import Family

_PROBE_ROWS = 512


def make_likelihood(
    family: Family, links: Mapping[str, str], response: Response, probe: Floats | None = None
) -> FamilyLikelihood:
    """`probe` holds predictors, as parameters by rows, at which the density must be finite."""
    rows, count = len(response.y), len(family.parameters)
    head = Eager(family, links, response.take(slice(_PROBE_ROWS)))
    near = _near(np.zeros((count, rows)) if probe is None else probe)
    working = _working_weights(head, near)
    scores = [Quantity("score", k) for k in range(count)]
    quantities = [DENSITY, CONTRIBUTION, *scores, *working, *cross_curvatures(count)]
    evaluator = _fastest(Eager(family, links, response), head, near, quantities)
    if probe is not None:
        _refuse_infinite(family, evaluator.evaluate(list(probe), [CONTRIBUTION, *scores]))
    return FamilyLikelihood(evaluator, rows, working)


def _near(probe: Floats) -> list[Floats]:
    """Predictors for the first rows that differ from row to row, so that more branches are met."""
    head = probe[:, :_PROBE_ROWS]
    return list(head + np.random.default_rng(0).standard_normal(head.shape))


def _working_weights(head: Eager, eta: Sequence[Floats]) -> tuple[Quantity, ...]:
    informed = informed_parameters(head.family, head.links, head.response)
    working = []
    for k, parameter in enumerate(head.family.parameters):
        curvature = Quantity("curvature", k, k)
        if parameter.name in informed:
            working.append(Quantity("information", k))
        else:
            # A piecewise linear log-density has no curvature to propose from.
            unweighted = Eager(
                head.family, head.links, Response(head.response.y, head.response.known)
            )
            curved = unweighted.evaluate(eta, [curvature])[0].any()
            working.append(curvature if curved else Quantity("squared score", k))
    return tuple(working)


def _fastest(
    eager: Eager, head: Eager, eta: Sequence[Floats], quantities: Sequence[Quantity]
) -> Evaluator:
    from nbpss_core._likelihood.recording import record

    expected = head.evaluate(eta, quantities)
    replay = record(eager, quantities)
    if replay is None:
        return eager
    for quantity, ours, torchs in zip(
        quantities, replay.evaluate(eta, quantities), expected, strict=True
    ):
        # Derivatives only shape proposals, and torch's trigamma has just eight digits.
        tolerance = 1e-10 if quantity.first is None else 1e-5
        finite = np.abs(torchs[np.isfinite(torchs)])
        typical = np.median(finite) if len(finite) else 0.0
        if not np.allclose(ours, torchs, tolerance, tolerance * max(typical, 1e-3), equal_nan=True):
            return eager
    return replay


def _refuse_infinite(family: Family, results: Sequence[Floats]) -> None:
    broken = ~np.all([np.isfinite(rows) for rows in results], axis=0)
    if broken.any():
        raise InputError(
            f"The log-density of the family {family.name}, or its derivative, is not finite at the "
            f"starting values in {broken.sum():,} row(s), first in used row {broken.argmax() + 1}. "
            "Check the response and any offset there (an offset belongs on the scale of the link, "
            "such as a log exposure). A family of your own may need a `start` method."
        )
