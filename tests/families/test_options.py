"""Options, known columns and the refusal of impossible data."""

import subprocess
import sys

import numpy as np
import pytest

import nbpss_core as nb
from nbpss_families import ZINB, ZIP, Beta, Binomial, Gamma, NegBin, Poisson, Weibull

TRIALS, EVENT = {"name": "binomial", "trials": "n"}, {"name": "weibull", "event": "n"}


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"name": "quantile", "q": 90}, "q must be a number between 0 and 1"),
        ({"name": "quantile", "q": "0.9"}, "q must be a number between 0 and 1"),
        ({"name": "quantile", "q": float("nan")}, "q must be a number between 0 and 1"),
        ({"name": "binomial", "trials": 10}, "trials must be the name of a column"),
        ({"name": "binomial", "trial": "n"}, "Did you mean 'trials'"),
        ({"name": "poisson", "link": "log"}, "It takes none"),
        ("gausian", "Did you mean 'gaussian'"),
    ],
)
def test_wrong_options(family, message):
    with pytest.raises(nb.InputError, match=message):
        nb.Model("y", family)


@pytest.mark.parametrize(
    ("family", "y", "n", "message"),
    [
        ("binomial", [0, 1, 2], 1, "name the column of trials"),
        (TRIALS, [0, 1, 4], 3, "more successes than the trials in 'n'"),
        (TRIALS, [0, 1, 2], 2.5, "whole numbers of at least 0"),
        (EVENT, [1, 2, 3], 2, "1 for an event and 0 for a censored time"),
        ("weibull", [0, 1, 2], 1, "above 0"),
        ("beta", [0.2, 0.5, 1], 1, "strictly between 0 and 1"),
        ("negbin", [0, 1, 1.5], 1, "whole numbers"),
    ],
)
def test_impossible_data(family, y, n, message):
    with pytest.raises(nb.InputError, match=message):
        nb.Model("y", family).check({"y": y, "n": [n] * 3})


def test_prediction_refuses_impossible_trials():
    with pytest.raises(nb.InputError, match="holds -2"):
        Binomial(trials="n").mean({"p": np.array([0.5]), "trials": np.array([-2.0])})


@pytest.mark.parametrize("family", [Poisson(), ZIP(), NegBin(), ZINB()], ids=lambda f: f.name)
def test_counts_can_be_drawn_at_rates_that_numpy_refuses(family):
    values = {"lambda": 1e25, "mu": 1e25, "shape": 1e12, "pi": 0.0}
    values = {p.name: np.full(5, values[p.name]) for p in family.parameters}
    assert family.sample(values, np.random.default_rng(0)) == pytest.approx(1e25, rel=1e-4)


@pytest.mark.parametrize("family", [Gamma(), Beta(), Weibull()], ids=lambda f: f.name)
def test_draws_stay_inside_the_support_at_tiny_shapes(family):
    first, second = (parameter.name for parameter in family.parameters)
    draws = family.sample({first: np.full(5000, 0.5), second: 0.008}, np.random.default_rng(0))
    assert draws.min() > 0
    assert draws.max() < (1 if family.name == "beta" else np.inf)


def test_importing_the_families_loads_no_heavy_library():
    code = "import sys, nbpss_families; print({'torch', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
