"""Units and the order of rows never change a design."""

import subprocess
import sys

import pytest
from effects.effect_tools import example, learnt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nbpss_effects import Auto, Interaction, Multilevel, PSpline, RandomEffect, Tensor

FRAME = example(120)
EFFECTS = [
    Auto("x"),
    PSpline("x"),
    PSpline("x", order=4, constraint="data"),
    PSpline("x", cyclic=True),
    PSpline("x", by="f", constraint="data"),
    PSpline("x", by="z"),
    Tensor("x", "w"),
    Interaction("x", "w"),
    Interaction("x", "f"),
    RandomEffect("g", slope="x"),
    Multilevel("g", PSpline("w")),
]


@pytest.mark.parametrize("effect", EFFECTS, ids=lambda effect: effect.name)
@settings(derandomize=True, max_examples=5, deadline=None, database=None)
@given(power=st.integers(-9, 9), shift=st.floats(-1e4, 1e4))
def test_units_and_order_do_not_matter(effect, power, shift):
    unit = 1.7 * 10.0**power
    # f(x) z is another model once z is shifted, so z only changes its unit.
    moved = FRAME.assign(x=(FRAME.x + shift) * unit, w=(FRAME.w - shift) / unit, z=FRAME.z * unit)
    _, blocks, designs = learnt(effect, FRAME)
    _, other_blocks, other_designs = learnt(effect, moved[::-1])
    for ours, theirs in zip(designs, other_designs, strict=True):
        assert_allclose(ours, theirs[::-1], atol=1e-8)
    for ours, theirs in zip(blocks, other_blocks, strict=True):
        assert_allclose(ours.penalty.toarray(), theirs.penalty.toarray(), atol=1e-8)
        if ours.constraints is not None:
            assert_allclose(ours.constraints.toarray(), theirs.constraints.toarray(), atol=1e-8)


def test_the_effects_import_no_heavy_library():
    heavy = {"scipy.stats", "scipy.interpolate", "torch", "pandas"}
    code = f"import sys, nbpss_effects; print(sorted({heavy} & set(sys.modules)))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "[]", result.stderr
