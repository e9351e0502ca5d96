"""What can be computed from a log-density, and the Likelihood that is made of it."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, Protocol

import attrs

from nbpss_core._arrays import Floats


class Quantity(NamedTuple):
    """A vector over the rows. All but "density" are multiplied by the observation weights.

    The kinds are "density" and "contribution"; "score", "squared score" and "information" in
    predictor `first`; and "curvature", the negative second derivative in `first` and `second`.
    """

    kind: str
    first: int | None = None
    second: int | None = None


DENSITY = Quantity("density")
CONTRIBUTION = Quantity("contribution")


class Evaluator(Protocol):
    def evaluate(self, eta: Sequence[Floats], quantities: Sequence[Quantity]) -> list[Floats]: ...


def cross_curvatures(parameters: int) -> list[Quantity]:
    return [Quantity("curvature", *pair) for pair in combinations(range(parameters), 2)]


@attrs.frozen(eq=False)
class FamilyLikelihood:
    """The Likelihood protocol over an evaluator. `working[k]` gives the weights of predictor k.

    `notes` tell the user why the evaluator is slow, if it is.
    """

    evaluator: Evaluator
    rows: int
    working: tuple[Quantity, ...]
    notes: tuple[str, ...] = ()

    def total(self, eta: Sequence[Floats]) -> float:
        return float(self.contributions(eta).sum())

    def contributions(self, eta: Sequence[Floats]) -> Floats:
        return self.evaluator.evaluate(eta, [CONTRIBUTION])[0]

    def pointwise(self, eta: Sequence[Floats]) -> Floats:
        return self.evaluator.evaluate(eta, [DENSITY])[0]

    def scores(self, eta: Sequence[Floats], wanted: Sequence[int]) -> tuple[float, list[Floats]]:
        quantities = [CONTRIBUTION, *(Quantity("score", k) for k in wanted)]
        rows, *scores = self.evaluator.evaluate(eta, quantities)
        return float(rows.sum()), scores

    def expansion(self, eta: Sequence[Floats], k: int) -> tuple[float, Floats, Floats]:
        quantities = [CONTRIBUTION, Quantity("score", k), self.working[k]]
        rows, score, weights = self.evaluator.evaluate(eta, quantities)
        return float(rows.sum()), score, weights

    def cross_weights(self, eta: Sequence[Floats]) -> dict[tuple[int, int], Floats]:
        count = len(self.working)
        weights = self.evaluator.evaluate(eta, cross_curvatures(count)) if count > 1 else []
        return dict(zip(combinations(range(count), 2), weights, strict=True))

    def has_curvature(self, k: int) -> bool:
        return self.working[k].kind == "curvature"
