"""Moves of large blocks, whose coefficients are integrated out through the sparse factor."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from nbpss_core._arrays import Bools, Floats
from nbpss_core._linalg.cholesky import NotPositiveDefinite
from nbpss_core._linalg.gaussian import Gaussian
from nbpss_core._samplers.block_moves import separate_iwls_move
from nbpss_core._samplers.collapsed.hamiltonian import trajectory
from nbpss_core._samplers.collapsed.part import EXPANDED, FROZEN, Part, Tuning
from nbpss_core._samplers.collapsed.surrogate import Surrogate
from nbpss_core._samplers.position import Position
from nbpss_core._samplers.quadratic import places_in

_WALKS_PER_BLOCK = 3
_WALK_ACCEPTANCE = 0.44
# Now and then a step is long enough to cross from spike to slab.
_LEAP_CHANCE, _LEAP = 0.1, 5.0


@attrs.define(eq=False)
class _Local:
    """The log-likelihood is about linear'beta - beta' hessian beta / 2. `gram` are its values."""

    linear: Floats
    gram: Floats
    hessian: Any
    gaussian: Gaussian


class SparsePart(Part[_Local]):
    def __init__(self, position: Position, surrogate: Surrogate, tuning: Tuning) -> None:
        self._system = system = position.layout.system(tuple(tuning.members))
        name = " and ".join(block.label for block in system.blocks)
        super().__init__(position, surrogate, tuning, name)
        self._places = places_in(surrogate.quadratic.large, system.columns)
        self._centre = surrogate.quadratic.centre[system.columns]

    def sources(self) -> list[str]:
        return [EXPANDED] if self.surrogate.is_gaussian[self._system.parameter] else [FROZEN]

    def localise(self) -> _Local:
        position, system, quadratic = self.position, self._system, self.surrogate.quadratic
        if self.tuning.source == FROZEN:
            anchor = position.coefficients.copy()
            anchor[system.columns] = self._centre
            slope = quadratic.large_slope(anchor, self._places)
            gram = quadratic.grams[int(system.members[0])]
        else:
            eta = self._shifted(self._centre)
            _, score, weights = position.likelihood.expansion(eta, system.parameter)
            slope, gram = system.predictor.transposed(score), system.gram(weights)
        hessian = system.matrix(gram)
        linear = slope + hessian @ self._centre
        return _Local(linear, gram, hessian, system.gaussian(gram, position.tau2, linear))

    def _shifted(self, own: Floats) -> list[Floats]:
        position, system = self.position, self._system
        change = own - position.coefficients[system.columns]
        k = system.parameter
        return position.eta_with({k: system.predictor.add(position.eta[k], change)})

    def collapse(self, local: _Local, rng: np.random.Generator, adapting: bool) -> float:
        position, system = self.position, self._system
        tau2, delta = position.tau2.copy(), position.delta.copy()
        old = position.coefficients[system.columns]
        before = after = local.gaussian
        for _ in range(_WALKS_PER_BLOCK * len(self.varying)):
            after = self._walk(local, after, tau2, delta, rng, adapting)
        if self.tuning.careful:
            new = after.mean + after.colour(before.whiten(old - before.mean, rng))
        else:
            new = after.mean + after.deviation(rng)
        eta = self._shifted(new)
        log_likelihood = position.likelihood.total(eta)
        predicted = float((new - old) @ (local.linear - local.hessian @ (new + old) / 2.0))
        log_ratio = log_likelihood - position.log_likelihood - predicted
        log_ratio += system.ridge_energy(new, tau2) - system.ridge_energy(old, position.tau2)
        accepted, probability = position.metropolis(self.name, log_ratio, rng)
        if accepted:
            position.move(system.columns, new, eta, log_likelihood)
            position.tau2, position.delta, local.gaussian = tau2, delta, after
        return probability

    def _walk(
        self,
        local: _Local,
        current: Gaussian,
        tau2: Floats,
        delta: Bools,
        rng: np.random.Generator,
        adapting: bool,
    ) -> Gaussian:
        """A Metropolis step for one log tau^2 under the quadratic, in place."""
        tuning, variances = self.tuning, self.position.variances
        j = self.varying[rng.integers(len(self.varying))]
        rank = self.position.target.blocks[j].rank
        walk = tuning.walks.get(str(j), 6.0 / math.sqrt(rank))
        share = tuning.share if tuning.careful else 1.0
        leap = rng.random() < _LEAP_CHANCE
        change = (_LEAP if leap else walk) * share * rng.standard_normal()
        trial = tau2.copy()
        trial[j] *= math.exp(change)
        log_ratio = variances.log_prior(j, math.log(trial[j]), delta)
        log_ratio -= variances.log_prior(j, math.log(tau2[j]), delta)
        try:
            proposed = self._system.gaussian(local.gram, trial, local.linear)
            log_ratio += proposed.log_integral - current.log_integral - rank * change / 2.0
        except NotPositiveDefinite:
            log_ratio = -math.inf
        probability = math.exp(min(log_ratio, 0.0)) if log_ratio < math.inf else 0.0
        if rng.random() < probability:
            tau2[j], current = trial[j], proposed
        variances.redraw_indicator(j, tau2, delta, rng)
        if adapting and not leap:
            walk *= math.exp(tuning.gain * (probability - _WALK_ACCEPTANCE))
            tuning.walks[str(j)] = min(walk, _LEAP if share < 1.0 else 2.0 * _LEAP)
        return current

    def renew(self, local: _Local, angle: float, steps: int, rng: np.random.Generator) -> float:
        position, system = self.position, self._system
        if len(system.members) == 1 and position.layout.is_separable(j := int(system.members[0])):
            return separate_iwls_move(position, j, "iwls by group", rng)
        old = position.coefficients[system.columns]
        eta, log_likelihood = position.eta, position.log_likelihood

        def log_posterior(own: Floats) -> tuple[float, Floats]:
            nonlocal eta, log_likelihood
            if own is not old:
                eta = self._shifted(own)
            log_likelihood, (score,) = position.likelihood.scores(eta, [system.parameter])
            pull = system.prior_gradient(own, position.tau2)
            return log_likelihood + 0.5 * float(own @ pull), system.predictor.transposed(
                score
            ) + pull

        new, log_ratio = trajectory(local.gaussian, old, log_posterior, angle, steps, rng)
        accepted, probability = position.metropolis("hamiltonian", log_ratio, rng)
        if accepted:
            position.move(system.columns, new, eta, log_likelihood)
        return probability
