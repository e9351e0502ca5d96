"""Linear effects, factors, interactions and offsets."""

import numpy as np
import pandas as pd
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

import nbpss_core as nb
from nbpss_effects import Auto, Factor, Interaction, Linear, Offset


@pytest.mark.parametrize("kind", [Auto, Linear])
def test_numbers_are_standardised_and_reported_per_unit(kind):
    x = example()["x"].to_numpy()
    _, (block,), (design,) = learnt(kind("x"), {"x": x})
    assert_allclose(design[:, 0], (x - x.mean()) / x.std(ddof=1), atol=1e-13)
    assert (block.term, block.component, block.flat) == ("x", "linear", True)
    assert_allclose(block.report.at_zero + block.report.matrix[0, 0] * x, design[:, 0], atol=1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_do_not_overflow(unit):
    _, _, (design,) = learnt(Linear("x"), {"x": np.array([1.0, 2, 3]) * unit})
    assert_allclose(design[:, 0], [-1, 0, 1], atol=1e-14)


def test_two_numbers_are_minus_and_plus_one_and_report_a_slope():
    _, (block,), (design,) = learnt(Auto("x"), {"x": [7, 3, 3, 3]})
    assert_array_equal(design[:, 0], [1, -1, -1, -1])
    assert (block.report.matrix[0, 0], block.report.at_zero[0]) == (0.5, -2.5)


def test_two_texts_report_the_contrast_to_the_first():
    _, (block,), (design,) = learnt(Auto("sex"), {"sex": ["m", "f", "m"]})
    assert_array_equal(design[:, 0], [1, -1, 1])
    assert (block.component, block.report.labels) == ("linear", ["sex[m]"])
    assert (block.report.matrix[0, 0], block.report.at_zero[0]) == (2, -1)


@pytest.mark.parametrize("effect", [Auto("f"), Factor("f"), Factor("h"), Factor("pair")])
def test_a_factor_is_indicators_that_sum_to_zero(effect):
    frame = example()
    _, (block,), (design,) = learnt(effect, frame)
    dummies = pd.get_dummies(frame[effect.column])
    assert_array_equal(design, dummies)
    assert block.labels == [str(level) for level in dummies.columns]
    assert_array_equal(block.penalty.toarray(), np.eye(block.size))
    assert_array_equal(block.constraints.toarray(), np.ones((1, block.size)))
    assert (block.component, block.flat) == ("factor", False)


def test_the_interaction_of_numbers_is_the_centred_product():
    frame = example()
    _, (block,), (design,) = learnt(Interaction("x", "z"), frame)
    x, z = frame.x - frame.x.mean(), frame.z - frame.z.mean()
    assert_allclose(design[:, 0], x * z / x.std() / z.std(), atol=1e-12)
    assert_allclose(design[:, 0], block.report.matrix[0, 0] * x * z, atol=1e-12)
    assert labels([block]) == [("x:z", "linear")]


@pytest.mark.parametrize("second", ["x", "pair", Factor("h")])
def test_an_interaction_adds_just_what_the_main_effects_lack(second):
    frame = example()
    main_effects = [Auto("f"), second if isinstance(second, Factor) else Auto(second)]
    spans = [np.ones((len(frame), 1))]
    for effect in [*main_effects, Interaction("f", second)]:
        _, (block,), (design,) = learnt(effect, frame)
        spans.append(design @ free_directions(block))
    columns = np.hstack(spans)
    other = frame[main_effects[1].column]
    sides = np.c_[np.ones(len(frame)), other] if second == "x" else pd.get_dummies(other).to_numpy()
    cells = np.hstack([sides * (frame.f == level).to_numpy()[:, None] for level in "abc"])
    assert columns.shape == cells.shape
    assert distance_from_span(columns, cells.astype(float)) < 1e-10


def test_interaction_labels_follow_its_columns():
    frame = example()
    _, (block,), (design,) = learnt(Interaction("f", Factor("h")), frame)
    found = [block.labels[k] for k in design.argmax(axis=1)]
    assert found == [f"f[{f}]:h[{h}]" for f, h in zip(frame.f, frame.h, strict=True)]


def test_new_rows_use_the_training_scale():
    state, _, _ = learnt(Linear("x"), {"x": [1.0, 2, 3]})
    assert_allclose(matrices(Linear("x"), state, table(x=[10.0, 2]))[0][:, 0], [8, 0])


def test_an_offset_has_no_coefficients():
    data = table(t=[1.0, np.e])
    assert Offset("t").blocks({}) == []
    assert_allclose(Offset("t").offset({}, data), [1, np.e])
    assert_allclose(Offset("t", log=True).offset({}, data), [0, 1])
    with pytest.raises(nb.InputError, match="above 0"):
        Offset("t", log=True).offset({}, table(t=[1.0, 0.0]))
