"""A reversible update of one tau^2 and delta, with the block's coefficients integrated out."""

import math
from typing import NamedTuple

from nbpss_core._arrays import Floats
from nbpss_core._compiled import inner
from nbpss_core._linalg.foreign import Call, invoke
from nbpss_core._samplers.variance_prior import LOG_R, LOG_SLAB_SCALE, A, log_prior

# A slice sampler needs no tuning: its window spans spike and slab, and shrinks to fit.
_SLICES, _WINDOW, _MOST_SHRINKS = 3, 24.0, 16
COMB_TEETH = 14
_COMB_SHARE, _COMB_REACH = 0.92, 25.0
# How far a mirrored quantile is blurred. A sharp mirror would keep a chain between two values.
_BLUR = 0.4


class Evidence(NamedTuple):
    """What the quadratic says about a block, with all other blocks integrated out.

    The coupled coordinates have the tridiagonal precision in `diagonal[1:]` and `neighbour[1:]`,
    and the linear term `neighbour[0]` times the first unit vector.
    """

    diagonal: Floats
    neighbour: Floats
    lone_curvature: Floats
    lone_linear: Floats
    prior: Floats
    log_odds: float


@inner
def draw_variance(
    evidence: Evidence, log_tau2: float, delta: bool, broad: bool, uniform: Call, scratch: Floats
) -> tuple[float, bool]:
    """The new log tau^2, which is NaN on a failure, and delta.

    A `broad` posterior spans spike and slab. Both then tend to go to the opposite quantile of their
    distribution, so that their averages settle faster than those of independent draws.
    """
    height, chance = _log_posterior(evidence, log_tau2)
    if not math.isfinite(height):
        return math.nan, delta
    # delta is 1 where this quantile is below its chance. It is independent of tau^2.
    quantile = chance * invoke(uniform) if delta else 1.0 - (1.0 - chance) * invoke(uniform)
    if broad and invoke(uniform) < _COMB_SHARE:
        log_tau2, chance = _comb(evidence, log_tau2, height, chance, uniform, scratch)
    else:
        log_tau2, chance = _slices(evidence, log_tau2, height, chance, uniform)
    return log_tau2, _mirrored(quantile, uniform) < chance


@inner
def _mirrored(quantile: float, uniform: Call) -> float:
    """A symmetric step on (0, 1)."""
    image = abs(1.0 - quantile + _BLUR * (2.0 * invoke(uniform) - 1.0))
    return min(image, 2.0 - image)


@inner
def _comb(
    evidence: Evidence, start: float, height: float, chance: float, uniform: Call, scratch: Floats
) -> tuple[float, float]:
    """Choose among points that cover the line, and that are the same whichever one is the start.

    They are equally spaced quantiles of a logistic distribution over spike and slab.
    """
    prior, points, heights, chances = evidence.prior, scratch[0], scratch[1], scratch[2]
    typical = prior[LOG_SLAB_SCALE] - math.log(2.0 * prior[A]) + 0.5 * prior[LOG_R]
    centre, scale = typical - 2.0 * invoke(uniform), 1.0 - 0.25 * prior[LOG_R]
    if abs(start - centre) > _COMB_REACH * scale:
        return start, chance
    place = COMB_TEETH / (1.0 + math.exp((centre - start) / scale))
    own, top = int(place), height
    for k in range(COMB_TEETH):
        share = (place + (k - own)) / COMB_TEETH
        points[k], heights[k], chances[k] = start, height, chance
        if k != own:
            points[k] = centre + scale * math.log(share / (1.0 - share))
            heights[k], chances[k] = -math.inf, 0.0
            if abs(points[k] - centre) <= _COMB_REACH * scale:
                heights[k], chances[k] = _log_posterior(evidence, points[k])
        top = max(top, heights[k])
    total = before = 0.0
    for k in range(COMB_TEETH):
        share = (place + (k - own)) / COMB_TEETH
        mass = math.exp(heights[k] - top) / max(share * (1.0 - share), 1e-300)
        if k == own:
            before = total + mass * invoke(uniform)
        total += mass
        heights[k] = total
    if not total < math.inf:
        return math.nan, 0.0
    wanted, k = total * _mirrored(before / total, uniform), 0
    while heights[k] < wanted:
        k += 1
    return points[k], chances[k]


@inner
def _slices(
    evidence: Evidence, point: float, height: float, chance: float, uniform: Call
) -> tuple[float, float]:
    for _ in range(_SLICES):
        level = height + math.log(1.0 - invoke(uniform))
        low = point - _WINDOW * invoke(uniform)
        high = low + _WINDOW
        for _ in range(_MOST_SHRINKS):
            trial = low + (high - low) * invoke(uniform)
            trial_height, trial_chance = _log_posterior(evidence, trial)
            if math.isnan(trial_height):
                return math.nan, 0.0
            if trial_height > level:
                point, height, chance = trial, trial_height, trial_chance
                break
            if trial < point:
                low = trial
            else:
                high = trial
    return point, chance


@inner
def _log_posterior(evidence: Evidence, log_tau2: float) -> tuple[float, float]:
    """The log marginal density of log tau^2, and the probability of delta = 1 there.

    With t = tau^2 and the tridiagonal M, the likelihood is |I + tM|^(-1/2) times
    exp(t |v|^2 [(I + tM)^-1]_11 / 2). Both come from one backward recurrence.
    """
    diagonal, neighbour, curvature, linear, prior, log_odds = evidence
    t = math.exp(log_tau2)
    prior_height, chance = log_prior(log_tau2, t, prior, log_odds)
    if prior_height == -math.inf:
        return -math.inf, 0.0
    # Rounding can leave a precision just below zero. It is zero, and the pivot at least 1.
    pivot = max(1.0 + t * diagonal[-1], 1.0)
    product, log_determinant = pivot, 0.0
    for i in range(len(diagonal) - 2, 0, -1):
        pivot = max(1.0 + t * diagonal[i] - (t * neighbour[i]) ** 2 / pivot, 1.0)
        if product > 1e100:
            product, log_determinant = 1.0, log_determinant + math.log(product)
        product *= pivot
    explained = neighbour[0] ** 2 / pivot
    for i in range(len(curvature)):
        pivot = 1.0 + t * curvature[i]
        if product > 1e100:
            product, log_determinant = 1.0, log_determinant + math.log(product)
        product *= pivot
        explained += linear[i] ** 2 / pivot
    return 0.5 * (t * explained - log_determinant - math.log(product)) + prior_height, chance
