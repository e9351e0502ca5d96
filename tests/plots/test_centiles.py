import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nbpss_core as nb
from nbpss_core import plots


@pytest.fixture(scope="module")
def growth():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"age": rng.uniform(0, 2, 3000), "sex": rng.choice(["f", "m"], 3000)})
    return data.assign(y=rng.normal(data["age"] + (data["sex"] == "m"), np.exp(data["age"] / 2)))


@pytest.fixture(scope="module")
def grown(fit_quickly, growth):
    return fit_quickly(nb.Model("y", predictors={"mu": "age + sex", "sigma": "age"}), growth)


def test_centiles_are_the_true_quantiles_over_the_rows_of_a_level(grown, growth, ax):
    plots.centiles(grown, "age", quantiles=[0.9, 0.1], at={"sex": "m"}, ax=ax)
    for line, p in zip(ax.lines, (0.1, 0.9), strict=True):
        age, drawn = line.get_data()
        spread = np.exp(age / 2)
        # A quantile from 3,000 rows has a standard error of at most 0.06 spreads at the ends.
        assert np.abs((drawn - stats.norm.ppf(p, age + 1, spread)) / spread).max() < 0.18
    boys = growth[growth["sex"] == "m"]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), boys[["age", "y"]])
    assert ax.get_title() == "At sex = m"


def test_centiles_of_a_mixed_model_are_those_of_a_new_group(fit_quickly, ax):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.random(600), "g": np.arange(600) % 100})
    data["y"] = rng.normal(0, 2, 100)[data["g"]] + rng.normal(0, 0.2, 600)
    fit = fit_quickly(nb.Model("y", predictors={"mu": "x + re(g)"}), data)
    low, high = plots.centiles(fit, "x", quantiles=[0.16, 0.84], ax=ax).lines
    np.testing.assert_allclose(high.get_ydata() - low.get_ydata(), 2 * data["y"].std(), rtol=0.2)


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ("aeg", {}, "Did you mean 'age'"),
        ("sex", {}, "holds levels"),
        ("age", {"quantiles": [3, 97]}, "between 0 and 1"),
        ("age", {"at": {"sex": "x"}}, "No row of the data has sex = x"),
        ("age", {"at": {"sex": ["f", "m"]}}, "one value for each column"),
    ],
)
def test_mistakes_are_named(grown, column, options, message):
    with pytest.raises(nb.InputError, match=message):
        plots.centiles(grown, column, **options)
