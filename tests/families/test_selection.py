"""Each family finds the effects that made the data. NumPy simulates them, not the family."""

import numpy as np
import pytest
from scipy.special import expit

import nbpss_core as nb

pytestmark = pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")  # the chains are short
ROWS = 5000  # enough to show that an absent effect on a shape is below c


def negbin(rng, mu, shape):
    return rng.negative_binomial(shape, shape / (shape + mu))


def censored(rng, a, b):
    time, end = np.exp(a) * rng.weibull(2 * np.exp(b)), rng.exponential(3, ROWS)
    return {"y": np.minimum(time, end), "event": (time <= end).astype(int)}


# `a` is added to the first predictor, and `b` to the second.
SIMULATORS = {
    "negbin": lambda rng, a, b: negbin(rng, np.exp(2 + a), 2 * np.exp(b)),
    "zinb": lambda rng, a, b: negbin(rng, np.exp(2 + a), 3 * np.exp(b)) * (rng.random(ROWS) > 0.3),
    "binomial": lambda rng, a, b: {"y": rng.binomial(6, expit(a)), "n": np.full(ROWS, 6)},
    "gamma": lambda rng, a, b: rng.gamma(3 * np.exp(b), np.exp(a - b) / 3),
    "lognormal": lambda rng, a, b: rng.lognormal(a, np.exp(b) / 2),
    "beta": lambda rng, a, b: rng.beta(10 * np.exp(b) * expit(a), 10 * np.exp(b) * expit(-a)),
    "student_t": lambda rng, a, b: a + np.exp(b) / 2 * rng.standard_t(4, ROWS),
    "weibull": censored,
    "quantile": lambda rng, a, b: (
        a + np.exp(b) / 10 * (rng.exponential(1 / 0.8, ROWS) - rng.exponential(1 / 0.2, ROWS))
    ),
}
OPTIONS = {"binomial": {"trials": "n"}, "weibull": {"event": "event"}, "quantile": {"q": 0.8}}


@pytest.mark.parametrize("name", SIMULATORS)
def test_the_true_effects_are_selected_and_estimated(name):
    rng = np.random.default_rng(2)
    x, z, noise = rng.uniform(-1.5, 1.5, (3, ROWS))
    made = SIMULATORS[name](rng, 0.7 * x, 0.6 * z)
    data = {"x": x, "z": z, "noise": noise} | (made if isinstance(made, dict) else {"y": made})
    family = {"name": name, **OPTIONS.get(name, {})}
    parameters = list(nb.Model("y", family).formulas)[:2]
    model = nb.Model("y", family, dict.fromkeys(parameters, "x + z + noise"))
    fit = model.fit(data, chains=1, draws=200, warmup=150, jobs=1, progress=False)

    truth = dict(zip(zip(parameters, "xz", strict=False), (0.7, 0.6), strict=False))
    inclusion = fit.inclusion().set_index(["parameter", "term"]).probability
    assert (inclusion[list(truth)] > 0.9).all()
    assert (inclusion.drop(list(truth)) < 0.5).all()
    coefficients = fit.coefficients().set_index(["parameter", "term"])
    for key, slope in truth.items():
        assert abs(coefficients.loc[key, "mean"] - slope) < 4 * coefficients.loc[key, "sd"]
