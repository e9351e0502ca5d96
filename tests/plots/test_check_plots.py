import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import nbpss_core as nb
from nbpss_core import plots


def test_a_rootogram_hangs_the_observed_counts_from_the_expected(fit_quickly, ax):
    y = np.random.default_rng(1).poisson(3, 2000)
    y[:300] = 0
    plots.predictive_check(fit_quickly(nb.Model("y", "poisson"), {"y": y}), ax=ax)
    values, roots = ax.lines[0].get_data()
    # A root of a count has a standard deviation of 0.5, and 200 are averaged.
    expected = np.sqrt(2000 * stats.poisson.pmf(values[:-1], y.mean()))
    np.testing.assert_allclose(roots[:-1], expected, atol=0.2)
    bars = ax.containers[0]
    counts = np.bincount(np.minimum(y, int(values[-1])))
    np.testing.assert_allclose([bar.get_height() ** 2 for bar in bars], counts)
    np.testing.assert_allclose([bar.get_y() + bar.get_height() for bar in bars], roots)
    assert bars[0].get_y() < ax.patches[-1].get_data().baseline[0] < 0


def test_a_histogram_holds_every_row_beside_the_expected_numbers(fit_quickly, ax):
    y = np.random.default_rng(1).normal(5, 2, 1000)
    plots.predictive_check(fit_quickly(nb.Model("y"), {"y": y}), ax=ax)
    observed, _, expected = (patch.get_data() for patch in ax.patches)
    edges = np.r_[-np.inf, observed.edges[1:-1], np.inf]
    np.testing.assert_array_equal(observed.values, np.histogram(y, edges)[0])
    truth = 1000 * np.diff(stats.norm.cdf(edges, y.mean(), y.std()))
    np.testing.assert_allclose(np.sqrt(expected.values), np.sqrt(truth), atol=0.2)


def test_a_binary_response_gets_its_calibration(fit_quickly, ax):
    rng = np.random.default_rng(1)
    x = np.arange(900) % 3
    data = pd.DataFrame({"x": x, "y": 1 * (rng.random(900) < np.array([0.1, 0.7, 0.8])[x])})
    fit = fit_quickly(nb.Model("y", "binomial", {"p": "linear(x)"}), data)
    fitted, observed = plots.predictive_check(fit, ax=ax).lines[-1].get_data()
    np.testing.assert_allclose(observed, data.groupby("x")["y"].mean())
    np.testing.assert_allclose(fitted, fit.predict({"x": [0, 1, 2]})["p"], atol=0.01)


def test_residuals_are_drawn_with_their_running_quantiles(fit, frame, ax):
    residuals = pd.Series(np.asarray(fit.residuals()).ravel())
    plots.residuals(fit, "x", ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets().T, [frame["x"], residuals])
    guide, running = ax.lines[-2:]
    assert guide.get_ydata()[0] == special.ndtri(0.9)
    tenths = residuals.groupby(pd.qcut(frame["x"], 10, labels=False))
    np.testing.assert_allclose(running.get_ydata(), tenths.quantile(0.9))
    by_level = plots.residuals(fit, "kind")
    assert [label.get_text() for label in by_level.get_yticklabels()] == list("abc")
    np.testing.assert_allclose(
        by_level.lines[3].get_xdata(), residuals.groupby(frame["kind"]).median()
    )
    against_fit = plots.residuals(fit).collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(against_fit, fit.predict()["mu"])
    with pytest.raises(nb.InputError, match="Did you mean 'kind'"):
        plots.residuals(fit, "kidn")


def test_a_limit_of_censoring_bounds_the_centiles_and_is_counted_apart(fit_quickly):
    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, 300)
    y = rng.normal(x).clip(0)
    fit = fit_quickly(nb.Model.from_formula("y ~ x", censoring={"left": 0}), {"x": x, "y": y})
    grid, median = plots.centiles(fit, "x", quantiles=0.5).lines[0].get_data()
    np.testing.assert_allclose(median, grid.clip(0), atol=0.3)
    ax = plots.predictive_check(fit)
    assert f"At 0: {(y == 0).sum()} rows" in ax.get_xlabel()
    assert ax.patches[0].get_data().values.sum() == (y > 0).sum()


def test_levels_are_named_and_dates_are_shown_as_dates(fit_quickly):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"day": pd.date_range("2001-01-01", periods=200, freq="30D")})
    data["y"] = rng.choice(["bus", "car", "foot"], 200)
    fit = fit_quickly(nb.Model.from_formula("y ~ day", family="categorical"), data)
    ax = plots.predictive_check(fit)
    drawn = zip(ax.get_yticklabels(), ax.containers[0], strict=True)
    counts = data["y"].value_counts().to_dict()
    assert {label.get_text(): bar.get_width() for label, bar in drawn} == counts
    assert "2008" in {label.get_text() for label in plots.residuals(fit, "day").get_xticklabels()}
    with pytest.raises(nb.InputError, match="no centiles"):
        plots.centiles(fit, "day")
