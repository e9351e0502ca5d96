import numpy as np
import pytest

import nbpss_core as nb
from nbpss_core import plots, priors


@pytest.fixture(scope="module")
def prior(fit):
    return priors.effect_prior(fit, "mu", "x", component="nonlinear")


def heights(lines):
    return np.column_stack([line.get_ydata() for line in lines])


def test_draws_of_a_curve_lie_between_guides_at_c(prior, frame, ax):
    plots.prior_draws(prior, count=3, seed=4, ax=ax)
    draws = prior.draws(3, seed=4)
    np.testing.assert_array_equal(heights(ax.lines[:6]), draws[["slab", "spike"]])
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), draws.index)
    np.testing.assert_allclose(heights(ax.lines[6:])[0], np.array([-0.1, 0.1]) * frame["y"].std())


def test_few_levels_are_named_and_many_are_sorted(fit):
    few, many = (priors.effect_prior(fit, "mu", term) for term in ("kind", "group"))
    ax = plots.prior_draws(few, case="spike", count=2)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b", "c"]
    np.testing.assert_array_equal(heights(ax.lines[:-2]), few.draws(2)["spike"])
    ax = plots.prior_draws(many, case="slab", count=2)
    np.testing.assert_array_equal(heights(ax.lines[:-2]), np.sort(many.draws(2)["slab"], axis=0))


def test_the_distributions_of_suprema_pass_through_the_elicited_points(prior, ax):
    plots.prior_suprema(prior, ax=ax)
    asked = ax.lines[-1].get_xydata()
    np.testing.assert_allclose(asked[:, 1], [0.1, 0.9])
    for line, (c, share) in zip(ax.lines, asked, strict=False):
        assert np.interp(c, *line.get_data()) == pytest.approx(share, abs=4 * np.sqrt(0.09 / 4000))


@pytest.mark.parametrize(
    ("draw", "method"),
    [
        (plots.prior_density, "beta_density"),
        (lambda prior: plots.prior_density(prior, "tau2"), "tau2_density"),
        (plots.prior_score, "score"),
    ],
)
def test_densities_and_scores_are_those_of_the_prior(prior, draw, method):
    ax = draw(prior)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    expected = getattr(prior, method)(ax.lines[0].get_xdata())[names]
    assert names == ["slab", "spike", "mixture"]
    np.testing.assert_array_equal(heights(ax.lines[:3]), expected)


def test_mistakes_are_named(fit, prior):
    with pytest.raises(nb.InputError, match="effect_prior"):
        plots.prior_score(fit)
    with pytest.raises(nb.InputError, match="Did you mean 'tau2'"):
        plots.prior_density(prior, "tau")
