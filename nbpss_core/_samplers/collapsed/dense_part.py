"""A part of small blocks, whose coefficients are integrated out by dense algebra."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._linalg.cholesky import NotPositiveDefinite
from nbpss_core._linalg.packed import times
from nbpss_core._linalg.steady import Steady
from nbpss_core._samplers.collapsed import dense_moves
from nbpss_core._samplers.collapsed.dense_moves import Workshop
from nbpss_core._samplers.collapsed.part import ANCHORED, EXPANDED, FROZEN, Part, Tuning
from nbpss_core._samplers.collapsed.surrogate import Surrogate
from nbpss_core._samplers.collapsed.workshops import Workshops
from nbpss_core._samplers.position import Position, State

_SOURCES = {
    FROZEN: dense_moves.FROZEN_SLOPE,
    ANCHORED: dense_moves.EXACT_SLOPE,
    EXPANDED: dense_moves.EXACT_CURVATURE,
}
# A Hessian from the data at every sweep is an option up to about this many operations.
_MOST_EXPANSION_WORK = 1e8


@attrs.define(eq=False)
class _Local:
    """The quadratic itself is in the workshop. `rest` is that of the current state."""

    workshops: Workshops
    shop: Workshop
    rest: float


class DensePart(Part[_Local]):
    def __init__(self, position: Position, surrogate: Surrogate, tuning: Tuning) -> None:
        blocks = position.target.blocks
        self._parameters = sorted({blocks[j].parameter for j in tuning.members})
        names = " and ".join(position.target.parameters[k] for k in self._parameters)
        super().__init__(position, surrogate, tuning, f"{names}: collapsed")
        self._workshops = functools.cache(
            functools.partial(Workshops, position, surrogate, tuple(tuning.members))
        )
        self._size = sum(blocks[j].rank for j in tuning.members)
        self._no_bias = np.zeros(self._size)
        self._localise, self._collapse = Steady(dense_moves.localise), Steady(dense_moves.collapse)
        self._glide, self._keep = Steady(dense_moves.glide), Steady(dense_moves.commit)

    def sources(self) -> dict[str, float]:
        position, surrogate, k = self.position, self.surrogate, self._parameters[0]
        try:
            workshops = self._workshops(True)
        except NotPositiveDefinite:
            return {FROZEN: 0.0}  # its moves will fail too, and be counted
        if len(self._parameters) > 1 or workshops.frame.own == position.target.size:
            return {FROZEN: 0.0}
        if workshops.carrier is not None:
            return {ANCHORED: 0.0}
        sources = {ANCHORED: 0.8 if surrogate.is_gaussian[k] else 0.5}
        # Where a pass over the data costs little beside the rest, the exact gradient is cheap.
        cheap = workshops.pass_work < 3e5 + workshops.frame.coupled**3 / 2
        if not any(position.layout.wide):
            sources = {FROZEN: 0.93 if cheap else 0.6, **sources}
        affordable = position.likelihood.rows * self._size**2 < _MOST_EXPANSION_WORK
        return {**sources, EXPANDED: 0.0} if affordable else sources

    def localise(self) -> _Local:
        source, bias = self.tuning.source, self.tuning.bias
        workshops = self._workshops(source != EXPANDED)
        shop = workshops.current()
        rest = self._localise.call(
            shop,
            _SOURCES[source],
            self._no_bias if bias is None else bias,
        )
        workshops.calls.check()
        return _Local(workshops, shop, rest)

    def mean_miss(self, states: Sequence[State]) -> Floats | None:
        misses = []
        for state in states:
            self.position.put(*state)
            try:
                local = self.localise()
            except NotPositiveDefinite:
                continue
            misses.append(_miss(local))
        return np.mean(misses, axis=0) if misses and np.isfinite(misses).all() else None

    def collapse(self, local: _Local, rng: np.random.Generator, adapting: bool) -> float:
        position, tuning, workshops = self.position, self.tuning, local.workshops
        if tuning.careful and not self.varying:
            return 1.0
        if not tuning.careful:
            rng.standard_normal(out=local.shop.work.noise)
        share = min(tuning.share, math.nextafter(1.0, 0.0)) if tuning.careful else 1.0
        log_likelihood, rest, predicted = self._collapse.call(
            local.shop, workshops.tree, share, tuning.careful, workshops.calls.uniform(rng)
        )
        workshops.calls.check()
        accepted, probability = position.judge.accepts(
            self.name,
            rng,
            likelihood=log_likelihood - position.log_likelihood,
            rest=rest - local.rest,
            surrogate=-predicted,
        )
        if accepted:
            self._commit(local, log_likelihood, rest)
        return probability

    def renew(self, local: _Local, angle: float, steps: int, rng: np.random.Generator) -> float:
        rng.standard_normal(out=local.shop.work.noise)
        log_likelihood, rest, prior, kinetic = self._glide.call(local.shop, angle, steps)
        local.workshops.calls.check()
        accepted, probability = self.position.judge.accepts(
            "hamiltonian",
            rng,
            likelihood=log_likelihood - self.position.log_likelihood,
            rest=rest - local.rest,
            prior=prior,
            kinetic=kinetic,
        )
        if accepted:
            self._commit(local, log_likelihood, rest)
        return probability

    def _commit(self, local: _Local, log_likelihood: float, rest: float) -> None:
        self._keep.call(local.shop.frame, local.shop.rows, local.shop.work)
        if local.workshops.carrier is not None:
            local.workshops.carrier.put_down()
        self.position.moved(log_likelihood)
        local.rest = rest


def _miss(local: _Local) -> Floats:
    """The true gradient at the current state, less the quadratic's."""
    shop, work, coupled = local.shop, local.shop.work, local.shop.frame.coupled
    dense_moves.evaluate(shop, work.theta, True, shop.rows.with_scores)
    local.workshops.calls.check()
    return work.gradient - work.linear + times(work.curvature, coupled, work.theta)
