"""Moves of small blocks, whose coefficients are integrated out by dense algebra."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._linalg.cholesky import DenseFactor
from nbpss_core._linalg.normal import ConstrainedNormal
from nbpss_core._samplers.collapsed.hamiltonian import trajectory
from nbpss_core._samplers.collapsed.part import ANCHORED, EXPANDED, FROZEN, Part, Tuning
from nbpss_core._samplers.collapsed.surrogate import Surrogate
from nbpss_core._samplers.collapsed.variance_tree import VarianceTree
from nbpss_core._samplers.position import Position
from nbpss_core._samplers.quadratic import expand
from nbpss_core._samplers.subspace import Projection, Subspace, project, subspace_of

# G is made for a grid of the followers' log variances with this spacing, and remembered.
_GRID = 1.0
_REMEMBERED_ENTRIES = 8_000_000
# A Hessian from the data at every sweep is an option up to about this many operations.
_MOST_EXPANSION_WORK = 2e8


@attrs.frozen(eq=False)
class _Local:
    """The log-likelihood is about linear'theta - theta' hessian theta / 2.

    `full_linear` and `full_precision` add the followers' prior, which is exactly quadratic.
    """

    projection: Projection
    linear: Floats
    hessian: Floats
    full_linear: Floats
    full_precision: Floats


class DensePart(Part[_Local]):
    def __init__(self, position: Position, surrogate: Surrogate, tuning: Tuning) -> None:
        self._space = space = subspace_of(position.layout, tuple(tuning.members))
        names = " and ".join(position.target.parameters[k] for k in space.parameters)
        super().__init__(position, surrogate, tuning, f"{names}: collapsed")
        self._tree = VarianceTree(position.variances.priors, space.members, space.starts)
        self._can_vary = np.isin(space.members, self.varying)
        self._centre = space.coordinates(surrogate.quadratic.centre)
        self._follower_blocks = [int(j) for system in space.systems for j in system.members]
        entries = space.size * (position.target.size + len(space.followers))
        remember = functools.lru_cache(maxsize=max(2, _REMEMBERED_ENTRIES // entries))
        self._projection = remember(
            functools.partial(_projection, space, surrogate, self._follower_blocks)
        )

    def sources(self) -> dict[str, float]:
        space, position = self._space, self.position
        if len(space.parameters) > 1 or len(space.own) == position.target.size:
            return {FROZEN: 0.0}
        lookups = position.layout.predictor(position.layout.dense[space.parameters[0]]).lookups
        data_pass = position.likelihood.rows * lookups
        # Where the algebra dwarfs a pass over the data, the exact gradient is all but free.
        sources = {FROZEN: 0.9 if 100 * data_pass < space.size**3 else 0.6, ANCHORED: 0.5}
        affordable = data_pass * space.size < _MOST_EXPANSION_WORK
        return {**sources, EXPANDED: 0.0} if affordable else sources

    def localise(self) -> _Local:
        position, followers = self.position, self._follower_blocks
        ratios = position.tau2[followers] / self.surrogate.tau2[followers]
        projection = self._projection(tuple(round(math.log(ratio) / _GRID) for ratio in ratios))
        theta = self._space.coordinates(position.coefficients)
        # The anchor is the current state with theta put at its centre. It stays put as theta moves.
        to_anchor = projection.change(self._centre - theta)
        if self.tuning.source == FROZEN:
            anchor = position.coefficients.copy()
            anchor[self._space.columns] += to_anchor
            slope, hessian = projection.slope(anchor), projection.hessian
        else:
            slope, hessian = self._expand(projection, self._space.shift(position.eta, to_anchor))
        linear = slope + hessian @ self._centre
        prior = projection.follower_prior(position.coefficients, position.tau2)
        if prior is None:
            return _Local(projection, linear, hessian, linear, hessian)
        gradient, curvature = prior
        full_linear = linear + gradient + curvature @ theta
        return _Local(projection, linear, hessian, full_linear, hessian + curvature)

    def _expand(self, projection: Projection, eta: list[Floats]) -> tuple[Floats, Floats]:
        position, (k,) = self.position, self._space.parameters
        _, score, weights = position.likelihood.expansion(eta, k)
        slope = projection.pull_back(self._space.gradient({k: score}))
        if self.tuning.source == EXPANDED:
            fresh = expand(
                position.layout, projection.quadratic.centre, {k: score}, {(k, k): weights}
            )
            return slope, project(self._space, fresh, position.tau2, projection.following).hessian
        scale = weights.sum() / self.surrogate.information[k, k]
        usable = position.likelihood.has_curvature(k) and 0.0 < scale < math.inf
        return slope, scale * projection.hessian if usable else projection.hessian

    def _normal(self, local: _Local, tau2: Floats) -> ConstrainedNormal:
        precision = local.full_precision.copy()
        precision.ravel()[:: len(precision) + 1] += self._space.precisions(tau2)
        return ConstrainedNormal(precision, DenseFactor(precision), local.full_linear)

    def collapse(self, local: _Local, rng: np.random.Generator, adapting: bool) -> float:
        position, space = self.position, self._space
        tau2, delta = position.tau2.copy(), position.delta.copy()
        old, visit = space.coordinates(position.coefficients), self._can_vary
        if self.tuning.careful:
            if not self.varying:
                return 1.0
            count = math.ceil(self.tuning.share * len(self.varying))
            visit = np.zeros_like(visit)
            visit[rng.permutation(np.flatnonzero(self._can_vary))[:count]] = True
            before = self._normal(local, tau2)
            noise = before.whiten(old - before.mean, rng)
        else:
            noise = rng.standard_normal(space.size)
        if self.varying:
            self._tree.update(local.full_precision, local.full_linear, visit, tau2, delta, rng)
        after = self._normal(local, tau2)
        new = after.mean + after.colour(noise)
        step = new - old
        change = local.projection.change(step)
        eta = space.shift(position.eta, change)
        log_likelihood = position.likelihood.total(eta)
        predicted = float(step @ (local.linear - local.hessian @ (old + step / 2.0)))
        accepted, probability = position.judge.accepts(
            self.name,
            rng,
            likelihood=log_likelihood - position.log_likelihood,
            surrogate=-predicted,
        )
        if accepted:
            self._move(new, change, eta, log_likelihood)
            position.tau2, position.delta = tau2, delta
        return probability

    def renew(self, local: _Local, angle: float, steps: int, rng: np.random.Generator) -> float:
        position, space, projection = self.position, self._space, local.projection
        old, metric = space.coordinates(position.coefficients), self._normal(local, position.tau2)
        prior_linear = local.full_linear - local.linear
        prior_precision = local.full_precision - local.hessian
        prior_precision.ravel()[:: space.size + 1] += space.precisions(position.tau2)
        eta, log_likelihood = position.eta, position.log_likelihood

        def log_posterior(theta: Floats) -> tuple[float, Floats]:
            nonlocal eta, log_likelihood
            if theta is not old:
                eta = space.shift(position.eta, projection.change(theta - old))
            log_likelihood, scores = position.likelihood.scores(eta, space.parameters)
            gradient = space.gradient(dict(zip(space.parameters, scores, strict=True)))
            pull = prior_precision @ theta
            log_prior = float(theta @ (prior_linear - pull / 2.0))
            return log_likelihood + log_prior, projection.pull_back(gradient) + prior_linear - pull

        new, terms = trajectory(metric, old, log_posterior, angle, steps, rng)
        accepted, probability = position.judge.accepts("hamiltonian", rng, **terms)
        if accepted:
            self._move(new, projection.change(new - old), eta, log_likelihood)
        return probability

    def _move(
        self, theta: Floats, change: Floats, eta: list[Floats], log_likelihood: float
    ) -> None:
        space = self._space
        values = self.position.coefficients[space.columns] + change
        # From theta itself, so that no rounding from a large effect lingers in a tiny one.
        values[: len(space.own)] = space.root @ theta
        self.position.move(space.columns, values, eta, log_likelihood)


def _projection(
    space: Subspace, surrogate: Surrogate, followers: list[int], cell: tuple[int, ...]
) -> Projection:
    tau2 = surrogate.tau2.copy()
    tau2[followers] *= np.exp(_GRID * np.array(cell))
    return project(space, surrogate.quadratic, tau2)
