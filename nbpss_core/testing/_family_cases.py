"""A family at fixed parameter values, with its density laid out on a grid."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._likelihood.eager import Eager
from nbpss_core._likelihood.quantities import DENSITY, Quantity
from nbpss_core._likelihood.response import Response
from nbpss_core._plugin.family import response_count
from nbpss_core._plugin.links import find_link
from nbpss_core.testing._findings import Skip
from nbpss_core.testing._quadrature import MOST_RESPONSES, Grid, axis_of

TOLERANCE = 1e-4
_SETTINGS = 3


@attrs.frozen(eq=False, slots=False)
class Case:
    """`eta` has a predictor for each parameter, and `known` one number for each known column."""

    family: Any
    eta: Floats
    known: Mapping[str, float]

    def __str__(self) -> str:
        return ", ".join(f"{name} = {float(value):.3g}" for name, value in self.values().items())

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.family.parameters]

    @property
    def links(self) -> dict[str, str]:
        return {parameter.name: parameter.link for parameter in self.family.parameters}

    @property
    def is_censored(self) -> bool:
        censored = getattr(self.family, "censored", None)
        return censored is not None and bool(np.any(censored(self.response(np.ones(1)).known)))

    def values(self, shape: tuple[int, ...] = ()) -> dict[str, Floats]:
        """What `mean`, `cdf` and `sample` get."""
        pairs = zip(self.family.parameters, self.eta, strict=True)
        found = {p.name: find_link(p.link).inverse(eta) for p, eta in pairs} | dict(self.known)
        return {name: np.full(shape, value, dtype=np.float64) for name, value in found.items()}

    def response(self, y: Floats) -> Response:
        return Response(y, {name: np.full(len(y), value) for name, value in self.known.items()})

    def eager(self, y: Floats) -> Eager:
        return Eager(self.family, self.links, self.response(y))

    def predictors(self, rows: int) -> Floats:
        return np.repeat(self.eta[:, None], rows, axis=1)

    def evaluate(
        self, y: Floats, quantities: Sequence[Quantity], eta: Floats | None = None
    ) -> list[Floats]:
        return self.eager(y).evaluate(
            list(self.predictors(len(y)) if eta is None else eta), quantities
        )

    def log_density(self, y: Floats, eta: Floats | None = None) -> Floats:
        return self.evaluate(y, [DENSITY], eta)[0]

    @functools.cached_property
    def tabulated(self) -> tuple[Grid, Floats]:
        """A grid, and the probability of each of its cells."""
        count = response_count(self.family)
        if count > MOST_RESPONSES:
            raise Skip(f"quadrature covers at most {MOST_RESPONSES} responses")
        grid = Grid(axis_of(self.family.support, count), count)
        masses = self._masses(grid)
        if self.family.support == "nonnegative" and masses.sum() < 1 - TOLERANCE:
            # At zero such a family has either a density or a probability.
            grid = Grid(grid.axis.with_atom_at_zero(), count)
            masses = self._masses(grid)
        return grid, masses

    def _masses(self, grid: Grid) -> Floats:
        return np.exp(self.log_density(grid.points())) * grid.volumes()

    def responses_at(self, levels: Floats) -> Floats:
        """Quantiles of the tabulated density, or draws where there is no table."""
        if response_count(self.family) > MOST_RESPONSES and hasattr(self.family, "sample"):
            return self.family.sample(self.values(levels.shape), np.random.default_rng(0))
        grid, masses = self.tabulated
        total = np.nan_to_num(masses, nan=0.0, posinf=0.0).cumsum()
        return grid.points()[np.searchsorted(total, levels * total[-1]).clip(max=len(total) - 1)]


def cases_of(family: Any, known: Mapping[str, Any]) -> list[Case]:
    """Each row of `known` at least once, under moderate parameters that all differ."""
    columns = dict(zip(known, np.broadcast_arrays(*map(np.ravel, known.values())), strict=True))
    rows = max(map(len, columns.values()), default=1)
    positive = np.array([find_link(p.link).bounds == (0, np.inf) for p in family.parameters])
    rng, cases = np.random.default_rng(0), []
    for number in range(max(_SETTINGS, rows)):
        # Positive parameters lie above 1: a term in log(1) would go unseen, and small shapes
        # put mass nearer to the end of the support than floats can tell.
        eta = rng.uniform(-0.7, 0.7, len(positive)) + positive
        row = {name: float(column[number % rows]) for name, column in columns.items()}
        cases.append(Case(family, eta, row))
    return cases
