"""The priors of all tau^2, and the updates of tau^2 and delta that need no likelihood."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from nbpss_core._arrays import Bools, Floats, totals_by
from nbpss_core._plugin.target import InverseGamma, SpikeAndSlab, Target
from nbpss_core._samplers.gig import draw_log_gig

FLAT, INVERSE_GAMMA, SELECTED = 0, 1, 2

# Variances stay inside exp(+-this), where their products cannot overflow.
LOG_TAU2_BOUND = 250.0


def log_beta_prime(log_ratio: Any, a: Any) -> Any:
    """The log-density of log(tau^2 / s) under the beta prime of scale s, up to a constant."""
    return 0.5 * log_ratio - (a + 0.5) * np.log1p(np.exp(log_ratio))


class Variances:
    """Arrays with an entry for each block. `delta` has one too, and is False outside selection."""

    def __init__(self, target: Target) -> None:
        priors = [block.prior for block in target.blocks]
        kinds = {type(None): FLAT, InverseGamma: INVERSE_GAMMA, SpikeAndSlab: SELECTED}
        self.kind = np.array([kinds[type(prior)] for prior in priors])
        self.a, self.b, self.r = (
            np.array([float(getattr(prior, name, 1.0)) for prior in priors]) for name in "abr"
        )
        self.group = np.array([getattr(prior, "group", 0) for prior in priors])
        self.selected = np.flatnonzero(self.kind == SELECTED)
        self.group_sizes = totals_by(self.group, self.kind == SELECTED)
        self.omega = target.omega
        self._blocks = target.blocks

    def included(self, delta: Bools) -> Floats:
        """The number of included effects in each group."""
        return totals_by(self.group, delta)

    def prior_log_odds(self, j: Any, delta: Bools) -> Any:
        """Of delta_j = 1 given the other indicators, with omega integrated out."""
        if self.omega.fixed is not None:
            return special.logit(self.omega.fixed)
        others = self.included(delta)[self.group[j]] - delta[j]
        left_out = self.group_sizes[self.group[j]] - 1 - others
        return np.log((self.omega.a0 + others) / (self.omega.b0 + left_out))

    def _slab_and_spike(self, j: Any, log_tau2: Any, delta: Bools) -> tuple[Any, Any]:
        log_ratio = log_tau2 - np.log(2.0 * self.b[j])
        slab = log_beta_prime(log_ratio, self.a[j]) + self.prior_log_odds(j, delta)
        return slab, log_beta_prime(log_ratio - np.log(self.r[j]), self.a[j])

    def inclusion(self, j: Any, tau2: Floats, delta: Bools) -> Any:
        """P(delta_j = 1 | tau^2 and the other indicators), with psi^2 and omega integrated out."""
        slab, spike = self._slab_and_spike(j, np.log(tau2[j]), delta)
        return special.expit(slab - spike)

    def log_prior(self, j: int, log_tau2: float, delta: Bools) -> float:
        """The log-density of log tau_j^2, with delta_j integrated out too. Redraw delta_j after."""
        if not abs(log_tau2) < LOG_TAU2_BOUND:
            return -math.inf
        if self.kind[j] == INVERSE_GAMMA:
            return float(-self.a[j] * log_tau2 - self.b[j] * math.exp(-log_tau2))
        return float(np.logaddexp(*self._slab_and_spike(j, log_tau2, delta)))

    def redraw_indicator(
        self, j: int, tau2: Floats, delta: Bools, rng: np.random.Generator
    ) -> None:
        if self.kind[j] == SELECTED:
            delta[j] = rng.random() < self.inclusion(j, tau2, delta)

    def gibbs(
        self,
        blocks: Iterable[int],
        coefficients: Floats,
        tau2: Floats,
        delta: Bools,
        rng: np.random.Generator,
    ) -> None:
        """The paper's steps for omega, then psi^2, tau^2 and delta, in place."""
        log_odds = self._draw_omega_log_odds(delta, rng)
        for j in blocks:
            block = self._blocks[j]
            if block.prior is None:
                continue
            own = coefficients[block.span]
            roughness = float(own @ (block.penalty @ own))
            if not 0.0 < roughness < math.inf:
                continue
            if isinstance(block.prior, InverseGamma):
                rate = block.prior.b + roughness / 2.0
                tau2[j] = _bounded(np.log(rate / rng.gamma(block.prior.a + block.rank / 2.0)))
                continue
            a, b, r = block.prior.a, block.prior.b, block.prior.r
            narrowing = 1.0 if delta[j] else r
            psi2 = (b + tau2[j] / (2.0 * narrowing)) / rng.gamma(a + 0.5)
            log_q = -math.log(narrowing * psi2)
            tau2[j] = _bounded(draw_log_gig(0.5 - block.rank / 2, log_q, math.log(roughness), rng))
            evidence = 0.5 * math.log(r) + tau2[j] * (1.0 / r - 1.0) / (2.0 * psi2)
            delta[j] = rng.logistic() < log_odds[block.prior.group] + evidence

    def _draw_omega_log_odds(self, delta: Bools, rng: np.random.Generator) -> Floats:
        if self.omega.fixed is not None:
            return np.full(len(self.group_sizes), special.logit(self.omega.fixed))
        included = self.included(delta)
        left_out = self.group_sizes - included
        return special.logit(rng.beta(self.omega.a0 + included, self.omega.b0 + left_out))


def _bounded(log_tau2: float) -> float:
    return math.exp(min(max(log_tau2, -LOG_TAU2_BOUND), LOG_TAU2_BOUND))
