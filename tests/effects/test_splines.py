"""P-splines and their tensor product, against SciPy and dense algebra."""

import warnings

import numpy as np
import pytest
from effects.effect_tools import (
    distance_from_span,
    example,
    free_directions,
    labels,
    learnt,
    matrices,
    table,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.interpolate import BSpline

import nbpss_core as nb
from nbpss_effects import Auto, Factor, Linear, PSpline, Tensor

FRAME = example()
X, Z = FRAME["x"].to_numpy(), FRAME["z"].to_numpy()


def scipy_splines(x, knots=20, degree=3):
    margin = 0.01 * np.ptp(x)
    step = (np.ptp(x) + 2 * margin) / (knots - 1)
    places = x.min() - margin + step * np.arange(-degree, knots + degree)
    return BSpline(places, np.eye(knots + degree - 1), degree)


@pytest.mark.parametrize(("knots", "degree"), [(20, 3), (5, 0), (7, 1), (9, 2), (2, 5), (30, 10)])
def test_the_basis_is_scipys(knots, degree):
    _, _, (_, design) = learnt(PSpline("x", knots=knots, degree=degree), FRAME)
    assert_allclose(design, scipy_splines(X, knots, degree)(X), atol=1e-12)


def test_the_default_spline():
    state, blocks, (line, _) = learnt(PSpline("x"), FRAME)
    assert labels(blocks) == [("x", "linear"), ("x", "nonlinear")]
    assert [(block.size, block.flat) for block in blocks] == [(1, True), (22, False)]
    assert_allclose(line[:, 0], (X - X.mean()) / X.std(ddof=1), atol=1e-13)
    first, second = PSpline("x").designs(state, table(x=X.round()[X.round() < X.max()]))
    assert first.index is second.index
    assert second.basis.shape[0] < 20


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_constraints_span_the_kernel_of_the_difference_penalty(order):
    _, blocks, _ = learnt(PSpline("x", order=order), FRAME)
    differences = np.diff(np.eye(22), order, axis=0)
    assert_array_equal(blocks[-1].penalty.toarray(), differences.T @ differences)
    constraints = blocks[-1].constraints.toarray()
    assert len(constraints) == order
    assert distance_from_span(constraints.T, linalg.null_space(differences)) < 1e-10
    assert [block.size for block in blocks[:-1]] == ([order - 1] if order > 1 else [])


@pytest.mark.parametrize("constraint", ["kernel", "data"])
@pytest.mark.parametrize(("degree", "order"), [(3, 1), (3, 2), (3, 3), (3, 4), (1, 4), (0, 2)])
def test_the_parts_span_the_whole_spline_space_once(degree, order, constraint):
    x = np.random.default_rng(1).uniform(1990, 2020, 300)
    effect = PSpline("x", knots=10, degree=degree, order=order, constraint=constraint)
    _, blocks, designs = learnt(effect, {"x": x})
    parts = [design @ free_directions(b) for b, design in zip(blocks, designs, strict=True)]
    columns, whole = np.column_stack([np.ones(300), *parts]), scipy_splines(x, 10, degree)(x)
    assert columns.shape == whole.shape
    assert distance_from_span(columns, whole) < 1e-9
    if order > 1:
        assert_allclose(np.atleast_2d(np.cov(designs[0].T)), np.eye(order - 1), atol=1e-10)
        assert_allclose(designs[0].mean(axis=0), 0, atol=1e-10)


def test_a_polynomial_is_reported_in_powers_of_the_column():
    _, (block, _), (design, _) = learnt(PSpline("x", order=4), FRAME)
    assert block.report.labels == ["x", "x^2", "x^3"]
    powers = np.column_stack([X, X**2, X**3])
    assert_allclose(block.report.at_zero + powers @ block.report.matrix, design, atol=1e-9)


def test_the_data_constraint_is_orthogonal_to_the_line_on_tied_data():
    x = X.round(1)
    for constraint, orthogonal in [("data", True), ("kernel", False)]:
        _, (_, block), (_, design) = learnt(PSpline("x", constraint=constraint), {"x": x})
        products = np.array([np.ones(len(x)), x]) @ design @ free_directions(block)
        assert (np.abs(products).max() < 1e-9) == orthogonal


@pytest.mark.parametrize("by", ["z", "f"])
def test_the_data_constraint_holds_for_each_curve(by):
    _, blocks, designs = learnt(PSpline("x", by=by, constraint="data"), FRAME)
    constants = [Z] if by == "z" else [(FRAME.f == level).to_numpy() for level in "abc"]
    for constant, block, design in zip(constants, blocks[1::2], designs[1::2], strict=True):
        products = np.array([constant, constant * X]) @ design @ free_directions(block)
        assert_allclose(products, 0, atol=1e-9)


@pytest.mark.parametrize(("degree", "order"), [(3, 2), (1, 2), (3, 3)])
def test_beyond_its_range_a_spline_follows_its_tangent(degree, order):
    effect, splines = PSpline("x", degree=degree, order=order), scipy_splines(X, degree=degree)
    state, _, _ = learnt(effect, FRAME)
    for end, side in [(splines.t[degree], -1), (splines.t[-degree - 1], 1)]:
        steps = side * np.array([1.0, 2.0, 3.0])
        with pytest.warns(nb.NbpssWarning, match="'x'.*extended linearly"):
            polynomial, design = matrices(effect, state, table(x=end + steps))
        tangent = splines(end) + steps[:, None] * splines(end - side * 1e-10, nu=1)
        assert_allclose(design, tangent, atol=1e-8)
        assert_allclose(np.diff(polynomial, 2, axis=0), 0, atol=1e-9)


def test_a_cyclic_spline_is_scipys_folded_around_its_period():
    hours = np.random.default_rng(2).integers(0, 24, 200).astype(float)
    effect = PSpline("x", cyclic=True, period=24, knots=9)
    state, (block,), (design,) = learnt(effect, {"x": hours})
    plain = BSpline.design_matrix(hours, 3.0 * np.arange(-3, 12), 3).toarray()
    plain[:, :3] += plain[:, 8:]
    assert_allclose(design, plain[:, :8], atol=1e-13)
    with warnings.catch_warnings(action="error"):
        for turns in (-2, 5):
            (again,) = matrices(effect, state, table(x=hours + 24 * turns))
            assert_allclose(again, design, atol=1e-12)
    assert_array_equal(block.penalty.toarray(), linalg.circulant([6, -4, 1, 0, 0, 0, 1, -4]))
    assert_allclose(free_directions(block).sum(axis=0), 0, atol=1e-12)
    assert block.component == "nonlinear"


def test_without_a_period_the_ends_of_the_data_meet():
    with pytest.warns(nb.NbpssWarning, match="1 and 12 as the same point. Give period=12"):
        _, _, (design,) = learnt(PSpline("x", cyclic=True), {"x": np.arange(1, 13)})
    assert_allclose(design[0], design[-1], atol=1e-12)


def test_a_numeric_by_multiplies_the_curve():
    _, _, plain = learnt(PSpline("x"), FRAME)
    _, blocks, designs = learnt(PSpline("x", by="z"), FRAME)
    assert labels(blocks) == [("x:z", "linear"), ("x:z", "nonlinear")]
    for ours, theirs in zip(designs, plain, strict=True):
        assert_allclose(ours, theirs * (Z / np.sqrt(np.mean(Z**2)))[:, None], atol=1e-12)
    assert_allclose(blocks[0].report.matrix[0, 0] * (X - X.mean()) * Z, designs[0][:, 0])


@pytest.mark.parametrize(("by", "column"), [("f", "f"), ("pair", "pair"), (Factor("h"), "h")])
def test_a_factor_by_gives_each_level_a_curve(by, column):
    _, _, plain = learnt(PSpline("x"), FRAME)
    effect, levels = PSpline("x", by=by), sorted(set(FRAME[column]))
    state, blocks, designs = learnt(effect, FRAME)
    assert [block.term for block in blocks[::2]] == [f"x:{column}[{level}]" for level in levels]
    for k, design in enumerate(designs):
        assert_allclose(design, plain[k % 2] * (FRAME[[column]] == levels[k // 2]).to_numpy())
    assert len({id(design.index) for design in effect.designs(state, nb.Table(FRAME))}) == 1
    for level, (piece, own) in zip(levels, effect.pieces(state), strict=True):
        assert set(piece.grid(own, 5)[column]) == {str(level)}


@pytest.mark.parametrize(
    ("effect", "kept", "expected"),
    [
        (PSpline("x"), [], None),
        (PSpline("x", knots=8), [0], Auto("x")),
        (PSpline("x", c=0.2), [0], Linear("x", c=0.2)),
        (PSpline("x"), [1], PSpline("x", only="nonlinear")),
        (PSpline("x"), [0, 1], PSpline("x")),
        (PSpline("x", order=3), [0], PSpline("x", order=3, only="linear")),
        (PSpline("x", order=1), [0], PSpline("x", order=1)),
        (PSpline("x", by="z"), [0], PSpline("x", by="z", only="linear")),
        (PSpline("x", by="f"), [1, 5], PSpline("x", by="f", levels=["a", "c"], only="nonlinear")),
    ],
)
def test_keeping(effect, kept, expected):
    assert effect.keeping(learnt(effect, FRAME)[0], kept) == expected


def test_the_tensor_design_is_the_product_of_scipys_bases():
    _, (block,), (design,) = learnt(Tensor("x", "z", knots=[5, 7]), FRAME)
    products = np.einsum("ia,ib->iab", scipy_splines(X, 5)(X), scipy_splines(Z, 7)(Z))
    assert_allclose(design, products.reshape(len(X), -1), atol=1e-12)
    assert labels([block]) == [("x:z", "interaction")]
    assert free_directions(block).shape[1] == (7 - 1) * (9 - 1)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_tensor_holds_the_product_and_no_main_effect(order):
    x, z = X[:30], Z[:30]
    effect = Tensor("x", "z", order=order)
    state, (block,), _ = learnt(effect, {"x": x, "z": z})
    (lattice,) = matrices(effect, state, table(x=np.repeat(x, 30), z=np.tile(z, 30)))
    free = free_directions(block)
    surfaces = lattice @ free
    for axis in (0, 1):
        assert_allclose(surfaces.reshape(30, 30, -1).mean(axis=axis), 0, atol=1e-12)
    assert distance_from_span(surfaces, np.outer(x - x.mean(), z - z.mean()).ravel()) < 1e-8
    assert np.linalg.cond(free.T @ block.penalty @ free) < 1e6
