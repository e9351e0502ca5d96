import numpy as np
import pytest
from scipy import sparse

import nbpss_core as nb
from nbpss_core._linalg.predictor import Predictor
from nbpss_core._linalg.products import totals_by, weighted_gram
from nbpss_core._linalg.side_by_side import joined, sparse_cross

ROWS = 400
OTHER = [7, 99, ROWS]


def random_designs(seed, distinct):
    rng = np.random.default_rng(seed)
    indexes = {count: rng.integers(count, size=ROWS) for count in distinct}
    return [
        nb.Design(rng.normal(size=(count, 3)) * (rng.random((count, 3)) < 0.7), indexes[count])
        for count in distinct
    ]


def random_predictor(seed, distinct):
    designs = random_designs(seed, distinct)
    spans = [slice(5 * j + 1, 5 * j + 4) for j in range(len(designs))]
    return Predictor(designs, spans), np.hstack([design.matrix().toarray() for design in designs])


@pytest.mark.parametrize(
    "distinct", [[1], [300], [1, 2, 3, 4, 50, 50], [2, 40, 300, 1], [ROWS], [ROWS, 9, 70_000]]
)
@pytest.mark.parametrize("gain", [0, 1000], ids=["tables", "whole"])
def test_products_against_the_dense_design(distinct, gain, monkeypatch):
    monkeypatch.setattr("nbpss_core._linalg.predictor._DENSE_GAIN", gain)
    rng = np.random.default_rng(0)
    (predictor, dense), (other, other_dense) = (
        random_predictor(1, distinct),
        random_predictor(2, OTHER),
    )
    coefficients, rows = rng.normal(size=40), rng.normal(size=ROWS)
    own, cross = coefficients[predictor.columns], dense.T * rows @ other_dense
    matrix = rng.normal(size=(len(own), 4)) * (rng.random((len(own), 4)) < 0.5)
    for form in (np.asarray, sparse.csr_array):
        np.testing.assert_allclose(predictor.times(form(matrix)), (dense @ matrix).T, atol=1e-11)
    for weights in (rows, rows**2):
        gram = predictor.cross(weights, predictor)
        np.testing.assert_allclose(gram, dense.T * weights @ dense, atol=1e-9)
    np.testing.assert_allclose(predictor.add(rows, own), rows + dense @ own, atol=1e-12)
    np.testing.assert_allclose(predictor.transposed(rows), rows @ dense, atol=1e-11)
    np.testing.assert_allclose(predictor.cross(rows, other), cross, atol=1e-11)
    left, right = (joined(random_designs(*each)) for each in ((1, distinct), (2, OTHER)))
    np.testing.assert_allclose(sparse_cross(left, rows, right).toarray(), cross, atol=1e-11)
    np.testing.assert_allclose(left.matrix().toarray(), dense)


def test_shared_and_small_indexes_become_one_look_up():
    assert random_predictor(1, [1, 2, 3, 4, 50, 50])[0].lookups == 2


def test_dense_columns_need_no_look_up():
    assert random_predictor(1, [ROWS] * 5)[0].lookups == 0


def test_sums_over_rows_against_numpy():
    rng = np.random.default_rng(0)
    columns, weights, index = (
        rng.normal(size=(5, 700)),
        rng.normal(size=700),
        rng.integers(9, size=700),
    )
    np.testing.assert_allclose(weighted_gram(columns, weights), columns * weights @ columns.T)
    np.testing.assert_allclose(totals_by(index, weights, 11), np.bincount(index, weights, 11))
