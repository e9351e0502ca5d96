import numpy as np

from nbpss_core._linalg.rows_normal import RowsNormal


def test_the_rows_side_against_the_dense_precision():
    rng = np.random.default_rng(0)
    loadings, target = rng.normal(size=(9, 4)), rng.normal(size=4)
    variances, vector = np.exp(rng.normal(0, 3, 9)), rng.normal(size=9)
    normal = RowsNormal(loadings, variances, target)
    precision = loadings @ loadings.T + np.diag(1 / variances)
    covariance = np.linalg.inv(precision)
    np.testing.assert_allclose(normal.mean, covariance @ loadings @ target)
    np.testing.assert_allclose(normal.solve(vector), covariance @ vector)
    np.testing.assert_allclose(normal.energy(vector), vector @ precision @ vector / 2)
    colouring = np.column_stack([normal.colour(unit) for unit in np.eye(13)])
    np.testing.assert_allclose(colouring @ colouring.T, covariance, atol=1e-10)
    np.testing.assert_allclose(normal.colour(normal.whiten(vector, rng)), vector)
    noise = [normal.whiten(normal.deviation(rng), rng) for _ in range(4000)]
    np.testing.assert_allclose(np.cov(np.transpose(noise)), np.eye(13), atol=5 * (2 / 4000) ** 0.5)
