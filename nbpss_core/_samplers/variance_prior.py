"""The prior of log tau^2 with psi^2, omega and delta integrated out, compiled for the hot loops.

`priors` has a row for each block, with the columns named below. `delta` has an entry for each
block, which is False outside selection.
"""

import math

import numpy as np

from nbpss_core._arrays import Bools, Floats
from nbpss_core._compiled import compiled
from nbpss_core._data.target import SpikeAndSlab, Target

# GROUP is -1 outside selection, and FIXED_ODDS is NaN unless omega is fixed.
IS_FLAT, A, B, LOG_SLAB_SCALE, LOG_R, GROUP, A0, B0, FIXED_ODDS = range(9)

# Variances stay inside exp(+-this), where their products cannot overflow.
LOG_TAU2_BOUND = 250.0


def prior_table(target: Target) -> Floats:
    omega, table = target.omega, np.zeros((len(target.blocks), 9))
    fixed = math.nan if omega.fixed is None else math.log(omega.fixed / (1.0 - omega.fixed))
    table[:, [GROUP, A0, B0, FIXED_ODDS]] = -1.0, omega.a0, omega.b0, fixed
    for row, prior in zip(table, (block.prior for block in target.blocks), strict=True):
        if prior is None:
            row[IS_FLAT] = 1.0
            continue
        row[A], row[B] = prior.a, prior.b
        if isinstance(prior, SpikeAndSlab):
            row[LOG_SLAB_SCALE], row[LOG_R] = math.log(2.0 * prior.b), math.log(prior.r)
            row[GROUP] = prior.group
    return table


@compiled
def prior_log_odds(j: int, delta: Bools, priors: Floats) -> float:
    """Of delta_j = 1, given the other indicators."""
    if not math.isnan(priors[j, FIXED_ODDS]):
        return priors[j, FIXED_ODDS]
    included, left_out = priors[j, A0], priors[j, B0]
    for other in range(len(delta)):
        if other != j and priors[other, GROUP] == priors[j, GROUP]:
            included += delta[other]
            left_out += 1 - delta[other]
    return math.log(included / left_out)


@compiled
def log_prior(log_tau2: float, prior: Floats, log_odds: float) -> tuple[float, float]:
    """The log-density up to a constant, and the probability of delta = 1 at that value."""
    if not abs(log_tau2) < LOG_TAU2_BOUND:
        return -math.inf, 0.0
    if prior[GROUP] < 0:
        return -prior[A] * log_tau2 - prior[B] * math.exp(-log_tau2), 0.0
    # Slab and spike are beta prime distributions, whose scales differ by the factor r.
    wide = log_tau2 - prior[LOG_SLAB_SCALE]
    narrow = wide - prior[LOG_R]
    slab = 0.5 * wide - (prior[A] + 0.5) * math.log1p(math.exp(wide)) + log_odds
    spike = 0.5 * narrow - (prior[A] + 0.5) * math.log1p(math.exp(narrow))
    lesser = math.exp(-abs(slab - spike))
    chance = (1.0 if slab > spike else lesser) / (1.0 + lesser)
    return max(slab, spike) + math.log1p(lesser), chance


@compiled
def fill_inclusion(tau2: Floats, delta: Bools, priors: Floats, inclusion: Floats) -> None:
    """P(delta_j = 1 | tau^2 and the other indicators), for each block under selection in turn."""
    place = 0
    for j in range(len(tau2)):
        if priors[j, GROUP] >= 0:
            log_odds = prior_log_odds(j, delta, priors)
            inclusion[place] = log_prior(math.log(tau2[j]), priors[j], log_odds)[1]
            place += 1
