import numpy as np
import pandas as pd
import pytest

import nbpss_core as nb
from nbpss_core._build.assemble import build
from nbpss_core._data.draws import Draws
from nbpss_core._data.sampling import Sampling
from nbpss_core._inputs.table_files import as_table
from nbpss_core._workflows.finishing import make_record


@pytest.fixture(scope="session")
def fit_with_draws():
    """A fit whose draws are given: for each coefficient, on the predictor's own scale."""

    def make(model, data, coefficients):
        built = build(model._plan.specification, as_table(data))
        standardised = (np.column_stack(coefficients) - built.origin) / built.coefficient_scales
        count, selected = len(standardised), len(built.target.selected)
        draws = Draws(
            standardised[None],
            np.ones((1, count, len(built.target.blocks))),
            np.ones((1, count, selected), dtype=np.int8),
            np.ones((1, count, selected)),
            ({},),
        )
        return nb.Fit(make_record(built, draws, Sampling(chains=1, draws=count)))

    return make


@pytest.fixture(scope="session")
def line():
    """A normal regression whose covariate is already standardised."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=60)
    x = (x - x.mean()) / x.std(ddof=1)
    return pd.DataFrame({"x": x, "y": 10 + 2 * x + 3 * rng.normal(size=60)})


@pytest.fixture(scope="session")
def exact_line_fit(fit_with_draws):
    """Independent draws from the conjugate posterior of y ~ x under flat priors."""

    def make(data, count=4000, weights=None):
        w = np.ones(len(data)) if weights is None else data[weights].to_numpy(dtype=float)
        design = np.column_stack([np.ones(len(data)), (data.x - data.x.mean()) / data.x.std()])
        covariance = np.linalg.inv(design.T @ (w[:, None] * design))
        best = covariance @ design.T @ (w * data.y)
        rng = np.random.default_rng(2)
        sigma = np.sqrt(w @ (data.y - design @ best) ** 2 / rng.chisquare(w.sum() - 2, count))
        beta = best + sigma[:, None] * rng.multivariate_normal([0, 0], covariance, count)
        model = nb.Model("y", "gaussian", {"mu": "linear(x, select=False)"}, weights=weights)
        fit = fit_with_draws(model, data, [*beta.T, np.log(sigma)])
        return fit, beta @ design.T, sigma[:, None]

    return make
