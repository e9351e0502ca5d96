"""The mean is carried along when a scale moves.

Where a mean can pass through a row, the scale there can shrink without limit, but only while the
mean stays put: a funnel, through which neither gets far alone. So a move of the scale integrates
the mean out, in the few directions u that reach such rows. Under an expansion of the likelihood,
u = m + L'^-1 z with m and L functions of the scale, and z is kept.
"""

import math
from typing import NamedTuple

from nbpss_core._arrays import Floats
from nbpss_core._compiled import inner
from nbpss_core._linalg import packed
from nbpss_core._linalg.foreign import LOWER, PLAIN, RIGHT, TRANSPOSED, Call, dsyrk, dtrsm, invoke
from nbpss_core._linalg.packed import add_scaled, copy, dot, fill


class Carried(NamedTuple):
    """The mean's predictor is `anchor` + u @ `directions`. Without directions nothing is carried.

    The log prior of u is `linear`'u - u' `precision` u / 2. `expansion` writes the mean's `score`
    and `weights` at the trial predictors, among which the mean's is `trial`.
    """

    directions: Floats
    anchor: Floats
    linear: Floats
    precision: Floats
    place: Floats
    noise: Floats
    mean: Floats
    factor: Floats
    scaled: Floats
    trial: Floats
    score: Floats
    weights: Floats
    expansion: Call


@inner
def pick_up(carried: Carried) -> float:
    """Find the noise z of u = `place`, under the trial scale. Returns as `carry` does."""
    count, noise = len(carried.place), carried.noise
    log_volume = _condition(carried)
    copy(carried.place, noise)
    add_scaled(-1.0, carried.mean, noise)
    packed.uncolour(carried.factor, count, noise)
    return log_volume + _log_prior(carried)


@inner
def carry(carried: Carried, scores: Call, own_scores: Floats, with_scores: bool) -> float:
    """Put the mean where it has that noise. Returns the log of its prior times the Jacobian.

    With scores, `own_scores` gets the scale's score averaged over u, which `scores` writes for one
    u. That is the score with u integrated out, if the likelihood is quadratic in the mean.
    """
    count, place, trial = len(carried.place), carried.place, carried.trial
    log_volume = _condition(carried)
    if with_scores:
        scaled, spread, first, rows = carried.scaled, carried.weights, carried.score, len(trial)
        for a in range(count):
            copy(carried.directions[a], scaled[a])
        factor = carried.factor
        dtrsm((RIGHT, LOWER, TRANSPOSED, PLAIN, rows, count, 1.0, factor, count, scaled, rows))
        fill(spread, 0.0)
        for a in range(count):
            for i in range(rows):
                spread[i] += scaled[a, i] ** 2
        for i in range(rows):
            spread[i] = math.sqrt(spread[i])
        _put(carried, carried.mean)
        add_scaled(1.0, spread, trial)
        invoke(scores)
        copy(own_scores, first)
        add_scaled(-2.0, spread, trial)
        invoke(scores)
        for i in range(rows):
            own_scores[i] = 0.5 * (own_scores[i] + first[i])
    copy(carried.noise, place)
    packed.colour(carried.factor, count, place)
    add_scaled(1.0, carried.mean, place)
    _put(carried, place)
    return log_volume + _log_prior(carried)


@inner
def _condition(carried: Carried) -> float:
    """Work out m and L. Returns -log |L|, or NaN."""
    directions, scaled, weights = carried.directions, carried.scaled, carried.weights
    factor, mean, (count, rows) = carried.factor, carried.mean, carried.directions.shape
    copy(carried.anchor, carried.trial)
    invoke(carried.expansion)
    for i in range(rows):
        weights[i] = math.sqrt(max(weights[i], 0.0))
    for a in range(count):
        mean[a] = carried.linear[a] + dot(directions[a], carried.score)
        for i in range(rows):
            scaled[a, i] = directions[a, i] * weights[i]
    copy(carried.precision, factor)
    dsyrk((LOWER, TRANSPOSED, count, rows, 1.0, scaled, rows, 1.0, factor, count))
    if not packed.factorise(factor, count):
        return math.nan
    packed.whiten(factor, count, mean)
    packed.colour(factor, count, mean)
    log_volume = 0.0
    for a in range(count):
        log_volume -= math.log(factor[a * (count + 1)])
    return log_volume


@inner
def _put(carried: Carried, place: Floats) -> None:
    copy(carried.anchor, carried.trial)
    for a in range(len(place)):
        add_scaled(place[a], carried.directions[a], carried.trial)


@inner
def _log_prior(carried: Carried) -> float:
    place, count, total = carried.place, len(carried.place), 0.0
    for a in range(count):
        total += place[a] * (carried.linear[a] - 0.5 * dot(place, carried.precision[a * count :]))
    return total
