import numpy as np
import pytest
from scipy import integrate, special, stats

import nbpss_core as nb
from nbpss_core import priors
from nbpss_effects import MRF

CHAIN = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c", "e"], "e": ["d"]}


def prior_of(frame, terms, term, component=None, parameter="sigma", **options):
    model = nb.Model("y", predictors={parameter: terms}, **options)
    return priors.effect_prior(model, parameter, term, component=component, data=frame)


def binomial_error(p, count):
    return 4 * np.sqrt(p * (1 - p) / count)


@pytest.fixture(scope="module")
def uneven(frame):
    return prior_of(frame, "linear(z, b=0.7, r=0.01, a=3)", "z", prior={"a0": 1, "b0": 3})


def test_defaults_are_the_published_ones(frame):
    prior = prior_of(frame, "pair", "pair")
    assert (prior.a, prior.inclusion, prior.alpha, prior.c) == (5, 0.5, (0.1, 0.1), (0.1, 0.1))
    assert prior.b == pytest.approx(37.83, rel=1e-3)
    assert prior.r == pytest.approx(0.0004427, rel=1e-3)


def test_a_location_is_in_the_units_of_the_response(frame):
    plain, located = (prior_of(frame, "z", "z", parameter=name) for name in ("sigma", "mu"))
    spread = frame["y"].std()
    assert located.b == pytest.approx(plain.b * spread**2)
    assert located.c == pytest.approx((0.1 * spread, 0.1 * spread))
    np.testing.assert_allclose(located.draws(3), spread * plain.draws(3))


def test_given_hyperparameters_have_no_alpha_and_c(uneven, frame):
    assert (uneven.a, uneven.b, uneven.r, uneven.alpha, uneven.c) == (3, 0.7, 0.01, None, None)
    assert uneven.inclusion == 0.25
    assert prior_of(frame, "z", "z", prior={"omega": 0.2}).inclusion == 0.2


def test_tau2_is_a_mixture_of_beta_prime_distributions(uneven):
    at = np.concatenate([[-1.0], np.geomspace(1e-8, 1e4, 40)])
    spike, slab = (stats.betaprime.pdf(at, 0.5, 3, scale=2 * 0.7 * r) for r in (0.01, 1))
    expected = np.column_stack([at, spike, slab, 0.75 * spike + 0.25 * slab])
    np.testing.assert_allclose(uneven.tau2_density(at), expected, rtol=1e-10)


@pytest.mark.parametrize("a", [0.1, 1, 5, 200])
@pytest.mark.parametrize("beta", [1e-9, -0.01, 0.3, 2.0])
def test_beta_density_is_the_integral_over_a_student_tau(frame, a, beta):
    tau = stats.t(2 * a, scale=np.sqrt(0.7 / a))

    def integrand(log_tau):
        return 2 * tau.pdf(np.exp(log_tau)) * stats.norm.pdf(beta / np.exp(log_tau))

    grid = np.linspace(-30, 60, 40_001)
    prior = prior_of(frame, f"linear(z, b=0.7, r=0.01, a={a})", "z")
    expected = integrate.simpson(integrand(grid), x=grid)
    np.testing.assert_allclose(prior.beta_density(beta)["slab"], expected, rtol=1e-8)


def test_beta_density_matches_its_closed_form(uneven):
    at, scale = np.array([0.001, 0.02, 0.1]), 2 * 0.7 * 0.01
    kernel = special.gamma(3.5) * special.hyperu(3.5, 1, at**2 / (2 * scale))
    expected = kernel / special.beta(0.5, 3) / np.sqrt(2 * np.pi * scale)
    np.testing.assert_allclose(uneven.beta_density(at)["spike"], expected, rtol=1e-8)


def test_beta_density_matches_the_simulated_hierarchy(uneven):
    rng, count = np.random.default_rng(0), 400_000
    included = rng.random(count) < rng.beta(1, 3, count)
    psi2 = 0.7 / rng.gamma(3, size=count)
    beta = rng.normal(0, np.sqrt(rng.gamma(0.5, 2 * np.where(included, 1, 0.01) * psi2)))
    for low, high in [(1e-14, 0.003), (0.003, 0.05), (0.05, 0.5), (0.5, 1e4)]:
        at = np.geomspace(low, high, 1501)
        mass = 2 * integrate.simpson(at * uneven.beta_density(at)["mixture"], x=np.log(at))
        share = np.mean((low < abs(beta)) & (abs(beta) < high))
        assert share == pytest.approx(mass, abs=binomial_error(mass, count))


def test_score_is_the_derivative_of_the_log_density(uneven):
    at = np.array([-4.0, -0.2, 1e-5, 0.03, 0.3, 50.0])
    up, down = (np.log(uneven.beta_density(at * f).iloc[:, 1:]) for f in (1 + 1e-5, 1 - 1e-5))
    expected = (up - down).div(2e-5 * at, axis=0)
    np.testing.assert_allclose(uneven.score(at).iloc[:, 1:], expected, rtol=1e-6)


def test_there_is_a_pole_at_zero_and_the_score_redescends(uneven):
    assert np.isposinf(uneven.beta_density(0).iloc[0, 1:]).all()
    assert uneven.score(0).iloc[0, 1:].isna().all()
    # So far out the density underflows, but its tail is still that of t with 2a degrees of freedom.
    np.testing.assert_allclose(uneven.score(1e80).iloc[0, 1:], -7e-80, rtol=1e-8)


@pytest.mark.parametrize(
    ("terms", "term", "component"),
    [("z", "z", None), ("s(x)", "x", "nonlinear"), ([MRF("region", graph=CHAIN)], "region", None)],
)
def test_suprema_meet_the_elicited_probabilities(frame, terms, term, component):
    wanted = {"alpha": (0.2, 0.05), "c": (0.3, 0.1)}
    suprema = prior_of(frame, terms, term, component, "mu", prior=wanted).suprema(10_000)
    suprema /= frame["y"].std()
    assert np.mean(suprema["slab"] <= 0.3) == pytest.approx(0.2, abs=binomial_error(0.2, 10_000))
    assert np.mean(suprema["spike"] <= 0.1) == pytest.approx(0.95, abs=binomial_error(0.95, 10_000))


def test_draws_of_a_map_have_the_covariance_of_the_prior(frame):
    prior = prior_of(frame, [MRF("region", graph=CHAIN)], "region")
    draws = prior.draws(40_000)
    assert list(draws.index) == list("abcde")
    np.testing.assert_allclose(draws.sum(), 0, atol=1e-10)
    differences = np.diff(np.eye(5), axis=0)
    expected = np.linalg.pinv(differences.T @ differences) * prior.b / (prior.a - 1)
    for case, factor in (("slab", 1), ("spike", prior.r)):
        products = np.einsum("ik,jk->ijk", *[draws[case].to_numpy()] * 2)
        error = 4 * products.std(axis=2) / np.sqrt(40_000)
        assert (abs(products.mean(axis=2) - factor * expected) < error).all()


def test_draws_span_the_covariate_and_follow_the_seed(frame):
    prior = prior_of(frame, "s(x)", "x", "linear")
    draws = prior.draws(4, points=7)
    np.testing.assert_allclose(draws.index, np.linspace(frame["x"].min(), frame["x"].max(), 7))
    np.testing.assert_allclose(np.diff(draws, 2, axis=0), 0, atol=1e-12)
    assert draws.equals(prior.draws(4, points=7))
    assert not draws.equals(prior.draws(4, points=7, seed=2))


def test_mistakes_are_named(frame, uneven):
    with pytest.raises(nb.InputError, match="component='linear' or component='nonlinear'"):
        prior_of(frame, "s(x)", "x")
    with pytest.raises(nb.InputError, match="not under selection"):
        prior_of(frame, "linear(z, select=False)", "z")
    with pytest.raises(nb.InputError, match="Did you mean 'idle'"):
        prior_of(frame, "idle", "idel")
    with pytest.raises(nb.InputError, match="Give a Fit, or a Model"):
        priors.effect_prior(frame, "mu", "z")
    with pytest.raises(nb.InputError, match="count must be a whole number"):
        uneven.suprema(0)
    for values in ("wide", [np.nan], np.ones((2, 2))):
        with pytest.raises(nb.InputError, match="beta must be a finite number"):
            uneven.score(values)
