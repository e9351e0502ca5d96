"""The start of every chain: the posterior mode of the coefficients, at generous variances."""

from collections.abc import Callable

import numpy as np

from nbpss_core._arrays import Floats, Ints
from nbpss_core._linalg.cholesky import DenseFactor, NotPositiveDefinite
from nbpss_core._plugin.target import Target
from nbpss_core._samplers.position import Position
from nbpss_core._samplers.quadratic import expand
from nbpss_core._samplers.subspace import Subspace, project
from nbpss_core._samplers.system import System, safeguarded
from nbpss_core._samplers.variances import SELECTED, Variances

_MOST_ROUNDS = 40
_SMALL_GAIN = 0.1
_UNSELECTED_VARIANCE = 0.05


@np.errstate(all="ignore")
def starting_position(target: Target, rng: np.random.Generator) -> Position:
    """The mode, with random indicators. Large blocks get the noise of a typical draw.

    At their mode large blocks are far smoother than any draw, which would collapse their variances.
    """
    position = posterior_mode(target)
    for groups in position.layout.sparse:
        for members in groups:
            _roughen(position, position.layout.system(members), rng)
    selected = position.variances.selected
    position.delta[selected] = rng.random(len(selected)) < 0.5
    return position


@np.errstate(all="ignore")
def posterior_mode(target: Target, tolerance: float = _SMALL_GAIN) -> Position:
    """Newton steps, predictor by predictor. A variance grows if its effect turns out larger."""
    variances = Variances(target)
    tau2 = np.where(variances.kind == SELECTED, variances.b / variances.a, _UNSELECTED_VARIANCE)
    position = Position(target, np.zeros(target.size), tau2, np.zeros(len(tau2), dtype=bool))
    layout = position.layout
    subspaces = [layout.subspace(members) if members else None for members in layout.dense]
    for _ in range(_MOST_ROUNDS):
        gain = 0.0
        for k, subspace in enumerate(subspaces):
            try:
                gain += _small_blocks_step(position, subspace) if subspace else 0.0
                gain += sum(_system_step(position, layout.system(m)) for m in layout.sparse[k])
            except NotPositiveDefinite:
                continue
        grown = _grow_variances(position)
        if gain < tolerance and not grown:
            break
    return position


def _grow_variances(position: Position) -> bool:
    grown = False
    for j, block in enumerate(position.target.blocks):
        own = position.coefficients[block.span]
        needed = own @ (block.penalty @ own) / block.rank
        if block.prior is not None and needed > 1.5 * position.tau2[j]:
            position.tau2[j], grown = needed, True
    return grown


def _log_posterior(position: Position, coefficients: Floats, log_likelihood: float) -> float:
    for block, tau2 in zip(position.target.blocks, position.tau2, strict=True):
        if block.prior is not None:
            own = coefficients[block.span]
            log_likelihood -= 0.5 * own @ (block.penalty @ own) / tau2
    return log_likelihood


def _small_blocks_step(position: Position, subspace: Subspace) -> float:
    (k,) = subspace.parameters
    coefficients, tau2 = position.coefficients, position.tau2
    _, score, weights = position.likelihood.expansion(position.eta, k)
    quadratic = expand(position.layout, coefficients, {k: score}, {(k, k): safeguarded(weights)})
    projection = project(subspace, quadratic, tau2)
    prior = subspace.precisions(tau2)
    slope = projection.slope(coefficients) - prior * subspace.coordinates(coefficients)
    precision = projection.hessian + np.diag(prior)
    if follower_prior := projection.follower_prior(coefficients, tau2):
        slope, precision = slope + follower_prior[0], precision + follower_prior[1]
    change = projection.change(DenseFactor(precision).solve(slope))
    return _climb(position, subspace.columns, change, lambda d: subspace.shift(position.eta, d))


def _system_step(position: Position, system: System) -> float:
    own = position.coefficients[system.columns]
    _, score, weights = position.likelihood.expansion(position.eta, system.parameter)
    slope = system.predictor.transposed(score) + system.prior_gradient(own, position.tau2)
    change = system.gaussian(system.gram(weights), position.tau2, slope).mean
    return _climb(position, system.columns, change, _shifter(position, system))


def _roughen(position: Position, system: System, rng: np.random.Generator) -> None:
    _, _, weights = position.likelihood.expansion(position.eta, system.parameter)
    try:
        gaussian = system.gaussian(
            system.gram(weights), position.tau2, np.zeros(len(system.columns))
        )
    except NotPositiveDefinite:
        return
    noise = gaussian.deviation(rng)
    _climb(position, system.columns, noise, _shifter(position, system), least_gain=-len(noise))


def _shifter(position: Position, system: System) -> Callable[[Floats], list[Floats]]:
    k = system.parameter
    return lambda change: position.eta_with({k: system.predictor.add(position.eta[k], change)})


def _climb(
    position: Position,
    columns: Ints,
    change: Floats,
    shifted: Callable[[Floats], list[Floats]],
    least_gain: float = 0.0,
) -> float:
    """Take the step, halved until it gains enough, and return the gain."""
    before = _log_posterior(position, position.coefficients, position.log_likelihood)
    for _ in range(30):
        coefficients, eta = position.coefficients.copy(), shifted(change)
        coefficients[columns] += change
        log_likelihood = position.likelihood.total(eta)
        gain = _log_posterior(position, coefficients, log_likelihood) - before
        if least_gain <= gain < np.inf:
            position.move(columns, coefficients[columns], eta, log_likelihood)
            return gain
        if abs(gain) < 1e-8:
            break
        change = change / 2.0
    return 0.0
