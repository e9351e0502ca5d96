"""Updates of each tau^2 in turn, with all coefficients integrated out under a quadratic.

The blocks are halved again and again. To visit one half, the other is eliminated from the precision
by a Schur complement, so all visits together cost about two Cholesky factorisations. No prior is
ever subtracted again, which would cancel when tau^2 is tiny. A coin decides which half goes first,
so every order is as likely as its reverse, and the pass is reversible.

Matrices are column-major lower triangles, bordered by the linear term in a last row.
"""

import math

import numpy as np

from nbpss_core._arrays import Bools, Floats, Ints
from nbpss_core._compiled import compiled
from nbpss_core._linalg.cholesky import NotPositiveDefinite
from nbpss_core._samplers.collapsed.lapack import eliminate, new_arguments, tridiagonalise
from nbpss_core._samplers.variance_prior import IS_FLAT, log_prior, prior_log_odds

# A slice sampler needs no tuning: its window spans spike and slab, and shrinks to fit.
_SLICES, _WINDOW, _MOST_SHRINKS = 5, 24.0, 16
_UNIFORMS = _SLICES * (_MOST_SHRINKS + 2) + 1


class VarianceTree:
    """For the blocks `members`, whose coordinates begin at `starts`."""

    def __init__(self, priors: Floats, members: Ints, starts: Ints) -> None:
        self._priors, self._members, self._starts = priors, members, starts
        nodes: list[list[int]] = []
        space = _grow(nodes, starts, 0, len(members), 0)
        self._nodes = np.array(nodes)
        self._matrices = np.empty(space)
        self._scratch = np.empty((4, starts[-1] + 1))
        self._arguments = new_arguments()
        self._stack = np.zeros((len(members) + 1, 4), dtype=np.int64)

    def update(
        self,
        precision: Floats,
        linear: Floats,
        visit: Bools,
        tau2: Floats,
        delta: Bools,
        rng: np.random.Generator,
    ) -> None:
        """Update the visited members' tau^2 and delta in place. May raise NotPositiveDefinite."""
        size = len(linear)
        bordered = self._matrices[: (size + 1) ** 2].reshape(size + 1, size + 1)
        bordered[:size, :size], bordered[:size, size], bordered[size, size] = precision, linear, 0.0
        succeeded = _walk(
            self._nodes,
            self._stack,
            self._matrices,
            self._scratch,
            self._arguments,
            self._members,
            self._starts,
            np.concatenate(([0], np.cumsum(visit))),
            self._priors,
            tau2,
            delta,
            rng.random((len(self._members), _UNIFORMS + 1)),
        )
        if not succeeded:
            raise NotPositiveDefinite


def _grow(nodes: list[list[int]], starts: Ints, first: int, last: int, offset: int) -> int:
    """Add the node [first, middle, last, left, right, workspace], and return the space needed."""
    place = len(nodes)
    offset += (starts[last] - starts[first] + 1) ** 2 if place == 0 else 0
    nodes.append([first, first, last, -1, -1, offset])
    if last - first == 1:
        return offset
    halfway = (starts[first] + starts[last]) / 2
    middle = first + 1 + int(np.abs(starts[first + 1 : last] - halfway).argmin())
    below = offset + (starts[last] - starts[first] + 1) ** 2
    nodes[place][1], nodes[place][3] = middle, len(nodes)
    left = _grow(nodes, starts, first, middle, below)
    nodes[place][4] = len(nodes)
    return max(left, _grow(nodes, starts, middle, last, below))


@compiled
def _walk(
    nodes: Ints,
    stack: Ints,
    matrices: Floats,
    scratch: Floats,
    arguments: Ints,
    members: Ints,
    starts: Ints,
    visits_before: Ints,
    priors: Floats,
    tau2: Floats,
    delta: Bools,
    uniforms: Floats,
) -> bool:
    """Depth first. A stack row is a node, its halves done, and its matrix's offset and stride."""
    depth = 0
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, 0, 0, starts[-1] + 1
    while depth >= 0:
        node, done = stack[depth, 0], stack[depth, 1]
        source, stride = stack[depth, 2], stack[depth, 3]
        first, middle, last = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        size = starts[last] - starts[first]
        if last - first == 1:
            _put_border_first(matrices, source, size, stride, scratch[3])
            tridiagonalise(matrices, source, size + 1, stride, scratch, arguments)
            j = members[first]
            odds = prior_log_odds(j, delta, priors)
            log_tau2, chance = _slice(
                math.log(tau2[j]), size, scratch, priors[j], odds, uniforms[first]
            )
            if math.isnan(log_tau2):
                return False
            tau2[j], delta[j] = math.exp(log_tau2), uniforms[first, _UNIFORMS - 1] < chance
        if last - first == 1 or done == 2:
            depth -= 1
            continue
        stack[depth, 1] = done + 1
        keep_left = (uniforms[middle, _UNIFORMS] < 0.5) == (done == 0)
        kept_first, kept_last = (first, middle) if keep_left else (middle, last)
        if visits_before[kept_last] == visits_before[kept_first]:
            continue
        gone_first, gone_last = (middle, last) if keep_left else (first, middle)
        target, gone = nodes[node, 5], starts[gone_last] - starts[gone_first]
        _copy_rotated(matrices, source, stride, target, size, starts[gone_first] - starts[first])
        for block in range(gone_first, gone_last):
            if not priors[members[block], IS_FLAT]:
                for c in range(starts[block], starts[block + 1]):
                    place = target + (c - starts[gone_first]) * (size + 2)
                    matrices[place] += 1.0 / tau2[members[block]]
        if not eliminate(matrices, target, size + 1, gone, arguments):
            return False
        depth += 1
        stack[depth, 0], stack[depth, 1] = nodes[node, 3 if keep_left else 4], 0
        stack[depth, 2], stack[depth, 3] = target + gone * (size + 2), size + 1
    return True


@compiled
def _copy_rotated(
    matrices: Floats, source: int, stride: int, target: int, size: int, turn: int
) -> None:
    """Copy a bordered matrix so that its row and column `turn` come first."""
    for c in range(size):
        wrapped = c + turn >= size
        old = c + turn - size if wrapped else c + turn
        column, new = matrices[source + old * stride + old :], matrices[target + c * (size + 2) :]
        for r in range(turn - old if wrapped else size - old):
            new[r] = column[r]
        if not wrapped:
            for r in range(turn):
                new[size - old + r] = matrices[source + r * stride + old]
        new[size - c] = column[size - old]
    matrices[target + size * (size + 2)] = 0.0


@compiled
def _put_border_first(
    matrices: Floats, source: int, size: int, stride: int, border: Floats
) -> None:
    """Tridiagonalising then turns the linear term into a multiple of the first unit vector."""
    for c in range(size):
        border[c] = matrices[source + c * stride + size]
    for c in range(size - 1, -1, -1):
        for r in range(c, size):
            matrices[source + (c + 1) * stride + r + 1] = matrices[source + c * stride + r]
    for c in range(size):
        matrices[source + c + 1] = border[c]


@compiled
def _slice(
    log_tau2: float,
    size: int,
    bands: Floats,
    prior: Floats,
    odds: float,
    uniforms: Floats,
) -> tuple[float, float]:
    """Slice-sample log tau^2. Returns it, NaN on failure, with the probability of delta = 1."""
    height, chance = _log_posterior(log_tau2, size, bands, prior, odds)
    if not math.isfinite(height):
        return math.nan, 0.0
    used = 0
    for _ in range(_SLICES):
        level = height + math.log(uniforms[used])
        low = log_tau2 - _WINDOW * uniforms[used + 1]
        high = low + _WINDOW
        for shrink in range(_MOST_SHRINKS):
            trial = low + (high - low) * uniforms[used + 2 + shrink]
            trial_height, trial_chance = _log_posterior(trial, size, bands, prior, odds)
            if trial_height > level:
                log_tau2, height, chance = trial, trial_height, trial_chance
                break
            if trial < log_tau2:
                low = trial
            else:
                high = trial
        used += _MOST_SHRINKS + 2
    return log_tau2, chance


@compiled
def _log_posterior(
    log_tau2: float, size: int, bands: Floats, prior: Floats, odds: float
) -> tuple[float, float]:
    """The log marginal density of log tau^2, and the probability of delta = 1 there.

    With t = tau^2 and the tridiagonal M, the likelihood is |I + tM|^(-1/2) times
    exp(t |v|^2 [(I + tM)^-1]_11 / 2). Both come from one backward recurrence.
    """
    prior_height, chance = log_prior(log_tau2, prior, odds)
    if prior_height == -math.inf:
        return -math.inf, 0.0
    t = math.exp(log_tau2)
    pivot = 1.0 + t * bands[0, size]
    product, log_determinant = pivot, 0.0
    for i in range(size - 1, 0, -1):
        if not pivot > 0.0:
            return -math.inf, 0.0
        pivot = 1.0 + t * bands[0, i] - (t * bands[1, i]) ** 2 / pivot
        if product > 1e100:
            product, log_determinant = 1.0, log_determinant + math.log(product)
        product *= pivot
    if not pivot > 0.0:
        return -math.inf, 0.0
    height = 0.5 * (t * bands[1, 0] ** 2 / pivot - log_determinant - math.log(product))
    return height + prior_height, chance
