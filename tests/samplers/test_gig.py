import numpy as np
import pytest
from scipy import stats

from nbpss_core._samplers.gig import draw_log_gig

DRAWS = 4000


def draws(p, q, c):
    rng = np.random.default_rng(1)
    return np.array([draw_log_gig(p, np.log(q), np.log(c), rng) for _ in range(DRAWS)])


@pytest.mark.parametrize(("p", "q", "c"), [(0, 1, 1), (-9.5, 3, 0.2), (2.5, 0.1, 7), (-0.5, 2, 2)])
def test_matches_scipy_at_moderate_arguments(p, q, c):
    truth = stats.geninvgauss(p, np.sqrt(q * c), scale=np.sqrt(c / q))
    assert stats.kstest(np.exp(draws(p, q, c)), truth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("p", "q", "c"),
    [
        (0, 1e-3, 1e-280),
        (0, 1e-150, 1e-150),
        (0, 1e8, 1e8),
        (-0.5, 1e12, 1e-30),
        (-9.5, 1e-200, 1e-200),
        (-2499.5, 1e-6, 1e-12),
        (-24999.5, 1e10, 1e4),
        (-24999.5, 1e-10, 1e40),
    ],
)
def test_matches_quadrature_at_extreme_arguments(p, q, c):
    sample = draws(p, q, c)
    margin = np.ptp(sample) / 2
    grid = np.linspace(sample.min() - margin, sample.max() + margin, 200_001)
    with np.errstate(over="ignore"):
        height = p * grid - (np.exp(np.log(q) + grid) + np.exp(np.log(c) - grid)) / 2
    cdf = np.cumsum(np.exp(height - height.max()))
    assert stats.kstest(sample, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 1e-3
