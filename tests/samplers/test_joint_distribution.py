"""Geweke's test: alternating sweeps with fresh data must leave the prior in place.

Each replicate starts at an exact prior draw, so replicates are independent, and any function of the
state has the same mean at their end as at their start.
"""

import numpy as np
import pytest
from sampler_bench import LocationScale, Poisson, block, make_target, path_laplacian
from scipy import stats

import nbpss_core as nb
from nbpss_core._plugin.target import Omega
from nbpss_core._samplers import IWLS, Collapsed
from nbpss_core._samplers.collapsed import chain as collapsed_chain
from nbpss_core._samplers.collapsed import grouping
from nbpss_core._samplers.system import System
from studies.prior_simulator import PriorSimulator

ROWS, GROUPS = 12, 6
GROUP = np.arange(ROWS) % GROUPS
X = np.linspace(-1, 1, ROWS)
EACH, CONSTANT = np.arange(ROWS), np.zeros(ROWS, dtype=int)
VARIANCE = nb.InverseGamma(6.0, 0.8)


def selected(b, group=0):
    return nb.SpikeAndSlab(5.0, b, 0.02, group)


def spline(parameter=0):
    """Hat functions with second differences, constrained away from their null space."""
    basis = np.maximum(0, 1 - 1.5 * np.abs(X[:, None] - np.linspace(-1, 1, 4)))
    second = np.diff(np.eye(4), 2, axis=0)
    null = np.vander(np.arange(4), 2).T
    return block(basis, EACH, selected(2.0), second.T @ second, null, parameter)


def multilevel_counts():
    level_two = np.linspace(-1, 1, GROUPS)[:, None] ** 3
    ones = np.ones((1, GROUPS))
    blocks = [
        block([[1.0]], CONSTANT, VARIANCE),
        block(X[:, None], EACH, selected(0.8)),
        spline(),
        block(np.eye(GROUPS), GROUP, VARIANCE),
        block(level_two, GROUP, selected(0.8), parent=3),
        block(np.eye(GROUPS), GROUP, selected(0.5, 1), path_laplacian(GROUPS), ones, parent=3),
    ]
    return make_target(Poisson(np.ones(ROWS)), blocks, Omega(1.0, 2.0))


def location_scale():
    ones = np.ones((1, GROUPS))
    blocks = [
        block([[1.0]], CONSTANT, VARIANCE),
        spline(),
        block(np.eye(GROUPS), GROUP, selected(1.0), path_laplacian(GROUPS), ones),
        block([[1.0]], CONSTANT, nb.InverseGamma(6.0, 0.3), parameter=1),
        block(X[:, None], EACH, selected(0.3), parameter=1),
        block(np.eye(GROUPS), GROUP, selected(0.1), parameter=1),
    ]
    return make_target(LocationScale(np.cos(7 * X)), blocks, Omega(fixed=0.4))


def features(simulator, coefficients, tau2, delta):
    """Bounded or light-tailed functions of the state, and of how well it fits the current data."""
    target, found = simulator.target, []
    for j, b in enumerate(target.blocks):
        own = coefficients[b.span]
        whitened = own @ (b.penalty @ own) / tau2[j]
        found += [np.log(tau2[j]), np.tanh(own[0]), np.tanh(own @ own), np.sqrt(whitened)]
        if j in target.selected:
            found += [delta[j], delta[j] * np.log(tau2[j] / b.prior.b)]
    fit = np.tanh(target.likelihood.contributions(simulator.predictors(coefficients)) / 4).sum()
    return np.array([*found, delta.sum() ** 2, fit])


def smallest_p_value(sampler, target, replicates, steps=5, adjust=lambda saved: None):
    rng = np.random.default_rng(1)
    simulator, likelihood = PriorSimulator(target), target.likelihood
    chain = sampler.start(target, 60, rng)
    for _ in range(60):
        chain.step(rng)
    saved = chain.save()
    adjust(saved)
    changes = []
    for _ in range(replicates):
        state = simulator.draw(rng)
        saved["position"].update(zip(("coefficients", "tau2", "delta"), state, strict=True))
        for step in range(steps):
            likelihood.y = likelihood.simulate(simulator.predictors(state[0]), rng)
            if step == 0:
                start = features(simulator, *state)
            chain = sampler.resume(target, saved)
            chain.step(rng)
            saved = chain.save()
            state = [saved["position"][name] for name in ("coefficients", "tau2", "delta")]
        changes.append(features(simulator, *state) - start)
    # A move that is never accepted would pass, and prove nothing.
    assert all(count.accepted > 0.05 * count.proposed for count in chain.statistics().values())
    p_values = stats.ttest_1samp(changes, 0.0).pvalue
    return p_values.min() * len(p_values)


def clusters(layout, source):
    parameters = list(range(len(layout.members)))
    return [parameters] if source == "frozen" else [[k] for k in parameters]


def with_moves(**tuning):
    def adjust(saved):
        for part in saved["parts"]:
            part.update(acceptance=1.0, share=0.7, left_out={}, **tuning)

    return adjust


@pytest.mark.parametrize("large", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("make", [multilevel_counts, location_scale])
def test_iwls(make, large, treat_as_large):
    if large:
        treat_as_large(3)
    assert smallest_p_value(IWLS(), make(), 400) > 1e-3


@pytest.mark.parametrize(
    ("make", "blocks", "careful", "source"),
    [
        (multilevel_counts, "dense", False, "frozen"),
        (multilevel_counts, "dense", True, "frozen"),
        (multilevel_counts, "sparse", False, "anchored"),
        (multilevel_counts, "sparse", True, "frozen"),
        (multilevel_counts, "sparse", "unscreened", "frozen"),
        (location_scale, "sparse", False, "frozen"),
        (location_scale, "dense", False, "expanded"),
        (location_scale, "sparse", False, "expanded"),
        (location_scale, "sparse", True, "anchored"),
    ],
)
def test_collapsed(make, blocks, careful, source, treat_as_large, monkeypatch):
    # Fresh expansions are for one predictor. The frozen quadratic also takes both together.
    monkeypatch.setattr(grouping, "clusters", lambda layout, _: clusters(layout, source))
    monkeypatch.setattr(collapsed_chain, "_LEAST_JOINT_ACCEPTANCE", 0.0)
    if blocks == "sparse":
        treat_as_large(4)
    adjust = with_moves(careful=bool(careful), screened=careful != "unscreened", source=source)
    assert smallest_p_value(Collapsed(), make(), 400, adjust=adjust) > 1e-3


def test_finds_a_prior_dropped_from_the_acceptance_ratio(monkeypatch):
    monkeypatch.setattr(System, "log_prior", lambda *_: 0.0)
    assert smallest_p_value(IWLS(), multilevel_counts(), 200) < 1e-6
