"""A part of small blocks, whose coefficients are integrated out by dense algebra."""

from __future__ import annotations

import contextlib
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
_STATES_FOR_CEILING = 12
# Above the ceiling. The farther out a state is, the more rounds it gets.
_HEIGHTS = (5.0,) * 12 + (2.0,) * 4 + (1.0, 1.0, 0.0)
_ESCAPE_SHARE, _ESCAPE_ANGLE, _ESCAPE_LEAPS = 0.5, 0.65, 3


@attrs.define(eq=False)
class _Local:
    """The quadratic itself is in the workshop. `rest` is that of the current state.

    An escape keeps the remainder above `floor`.
    """

    workshops: Workshops
    shop: Workshop
    rest: float
    floor: float | None = None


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
        self._peak, self._predict = Steady(dense_moves.peak), Steady(dense_moves.predict)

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
        all_but_exact = surrogate.is_gaussian[k] or self._size == 1
        if not any(position.layout.wide) and not (cheap and all_but_exact):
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
        if self.tuning.careful:
            return self._collapse_carefully(local, self.tuning.share, self.name, rng)
        rng.standard_normal(out=local.shop.work.noise)
        return self._judge(local, self.name, rng, *self._collapsed(local, 1.0, False, rng))

    def renew(self, local: _Local, angle: float, steps: int, rng: np.random.Generator) -> float:
        rng.standard_normal(out=local.shop.work.noise)
        log_likelihood, rest, prior, kinetic = self._glide.call(local.shop, angle, steps)
        terms = {"prior": prior, "kinetic": kinetic}
        return self._judge(local, "hamiltonian", rng, log_likelihood, rest, terms)

    def ceiling(self, states: Sequence[State]) -> float | None:
        found = []
        for state in states[:: -max(1, len(states) // _STATES_FOR_CEILING)]:
            self.position.put(*state)
            with contextlib.suppress(NotPositiveDefinite):
                local = self.localise()
                found.append(
                    self._remainder(local) - self._peak.call(local.shop, self.surrogate.tau2)
                )
        if not found or not np.isfinite(found).all():
            return None
        low, middle, high = np.quantile(found, [0.25, 0.5, 0.75])
        return float(middle + max(1.0, 1.2 * (high - low)))

    def escape(self, local: _Local, ceiling: float, rng: np.random.Generator) -> None:
        """Careful moves, for as long as the remainder is above each of some heights in turn.

        They may not go below that height, so each leaves the posterior in place.
        """
        ceiling += self._peak.call(local.shop, self.surrogate.tau2)
        for height in _HEIGHTS if self._remainder(local) > ceiling else ():
            local.floor = ceiling + height
            if self._remainder(local) > local.floor:
                self._collapse_carefully(local, _ESCAPE_SHARE, "escape", rng)
                self.renew(local, _ESCAPE_ANGLE * rng.uniform(0.7, 1.3), _ESCAPE_LEAPS, rng)

    def _collapse_carefully(
        self, local: _Local, share: float, name: str, rng: np.random.Generator
    ) -> float:
        if not self.varying:
            return 1.0
        share = min(share, math.nextafter(1.0, 0.0))
        return self._judge(local, name, rng, *self._collapsed(local, share, True, rng))

    def _collapsed(
        self, local: _Local, share: float, careful: bool, rng: np.random.Generator
    ) -> tuple[float, float, dict[str, float]]:
        tree, uniform = local.workshops.tree, local.workshops.calls.uniform(rng)
        log_likelihood, rest, predicted = self._collapse.call(
            local.shop, tree, share, careful, uniform
        )
        return log_likelihood, rest, {"surrogate": -predicted}

    def _judge(
        self,
        local: _Local,
        name: str,
        rng: np.random.Generator,
        log_likelihood: float,
        rest: float,
        terms: dict[str, float],
    ) -> float:
        local.workshops.calls.check()
        if local.floor is not None:
            remainder = log_likelihood + rest - self._predicted(local, local.shop.work.proposal)
            terms["confinement"] = -math.inf if remainder <= local.floor else 0.0
        gain = log_likelihood - self.position.log_likelihood
        accepted, probability = self.position.judge.accepts(
            name, rng, likelihood=gain, rest=rest - local.rest, **terms
        )
        if accepted:
            self._commit(local, log_likelihood, rest)
        return probability

    def _remainder(self, local: _Local) -> float:
        """By how much the log-likelihood and the rest exceed the quadratic."""
        height = self.position.log_likelihood + local.rest
        return height - self._predicted(local, local.shop.work.theta)

    def _predicted(self, local: _Local, theta: Floats) -> float:
        return self._predict.call(local.shop.work, local.shop.frame.coupled, theta)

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
