"""Random effects, Markov random fields and multilevel terms."""

import attrs
import numpy as np
import pandas as pd
import pytest
from effects.effect_tools import chain_graph, example, labels, learnt, matrices, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import nbpss_core as nb
from nbpss_effects import MRF, Auto, Linear, Multilevel, Offset, PSpline, RandomEffect

FRAME = example()
DATA = nb.Table(FRAME)
ARCHIPELAGO = {"a": ["b"], "b": ["a", "c"], "c": ["b"], "d": ["e"], "e": ["d"], "isle": []}


def test_random_intercepts_and_slopes():
    indicators = pd.get_dummies(FRAME.g).to_numpy()
    _, (block,), (design,) = learnt(RandomEffect("g"), FRAME)
    assert_array_equal(design, indicators)
    assert_array_equal(block.penalty.toarray(), np.eye(24))
    assert (block.term, block.component, block.constraints) == ("g", "random", None)
    _, (block,), (design,) = learnt(RandomEffect("g", slope="x"), FRAME)
    standardised = ((FRAME.x - FRAME.x.mean()) / FRAME.x.std()).to_numpy()
    assert_allclose(design, indicators * standardised[:, None], atol=1e-12)
    assert (block.term, block.labels) == ("x:g", [str(g) for g in range(24)])


@pytest.mark.parametrize(("slope", "multiplier"), [(None, [1, 1, 1]), ("x", [3, 0, -1])])
def test_unseen_groups_are_left_to_the_prior(slope, multiplier):
    effect = RandomEffect("g", slope=slope)
    state, _, _ = learnt(effect, {"g": ["a", "b", "b"], "x": [1.0, 2, 3]})
    (design,) = effect.designs(state, table(g=["new", "b", "other", "new"], x=[5.0, 3, 2, 1]))
    assert_allclose(design.matrix().toarray(), [[0, 0], [0, 1], [0, 0], [0, 0]])
    assert list(design.unseen.rows) == [0, 2, 3]
    assert list(design.unseen.labels) == ["new", "other", "new"]
    assert_allclose(design.unseen.multiplier, multiplier)


def test_a_map_with_parts_an_island_and_regions_without_data():
    effect, data = MRF("r", ARCHIPELAGO), table(r=["e", "a", "isle", "a"])
    state = effect.learn(data)
    (block,), (design,) = effect.blocks(state), effect.designs(state, data)
    assert (block.term, block.component, block.labels) == ("r", "spatial", list(ARCHIPELAGO))
    laplacian = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    field = sparse.block_diag([laplacian, [[1, -1], [-1, 1]], [[1]]]).toarray()
    assert_allclose(block.penalty.toarray(), field + np.diag([1 / 3] * 3 + [1 / 2] * 2 + [0]))
    assert_array_equal(block.constraints.toarray(), [[1, 1, 1, 1, 1, 0]])
    means = np.array([[1 / 3] * 3 + [0] * 3, [0] * 3 + [1 / 2] * 2 + [0], [0] * 5 + [1]])
    assert_allclose(means @ np.linalg.inv(block.penalty.toarray()) @ means.T, np.eye(3), atol=1e-12)
    (released,) = effect.blocks({key: state[key] for key in ("regions", "edges", "boundaries")})
    assert_array_equal(released.penalty.toarray(), field)
    assert_array_equal(released.constraints.toarray(), [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]])
    assert_array_equal(design.basis.toarray(), np.eye(6))
    assert list(design.index) == [4, 0, 5, 0]


def test_a_map_of_islands_alone_is_an_independent_effect():
    _, (block,), _ = learnt(MRF("r", {"a": [], "b": []}), {"r": ["a", "b"]})
    assert_array_equal(block.penalty.toarray(), np.eye(2))
    assert block.constraints is None


def square(x):
    ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "id": "abc"[x], "properties": {}, "geometry": geometry}


class Shapes:
    @property
    def __geo_interface__(self):
        return {"type": "FeatureCollection", "features": [square(x) for x in range(3)]}


def libpysal_weights():
    weights = pytest.importorskip("libpysal.weights")
    return {"graph": weights.W({"a": ["b"], "b": ["a", "c"], "c": ["b"]})}


@pytest.mark.parametrize(
    "source",
    [
        lambda: {"graph": [("a", "b"), ("b", "c")]},
        lambda: {"graph": sparse.diags([1.0, 1.0], [-1, 1], (3, 3)), "regions": ["a", "b", "c"]},
        lambda: {"graph": Shapes()},
        libpysal_weights,
    ],
)
def test_every_source_gives_the_same_field(source):
    _, (block,), _ = learnt(MRF("r", **source()), {"r": ["a", "c"]})
    assert block.labels == ["a", "b", "c"]
    assert_array_equal(block.penalty.toarray(), [[1, -1, 0], [-1, 2, -1], [0, -1, 1]])


def test_boundaries_come_from_the_state():
    effect = Multilevel("r", MRF("r", Shapes()))
    state, _, _ = learnt(effect, {"r": ["a", "c"]})
    rings = attrs.evolve(effect, inner=MRF("r", None)).boundaries(state)
    assert {name: [ring[:, 0].min() for ring in rings[name]] for name in rings} == {
        "a": [0],
        "b": [1],
        "c": [2],
    }


NESTED = Multilevel(
    "g", [PSpline("w"), MRF("g", chain_graph(26)), Multilevel("h", "v + offset(v)"), Offset("w")]
)


def test_a_multilevel_term_is_flattened():
    state, blocks, designs = learnt(NESTED, FRAME)
    assert labels(blocks) == [
        ("g", "random"),
        ("g/w", "linear"),
        ("g/w", "nonlinear"),
        ("g/g", "spatial"),
        ("g/h", "random"),
        ("g/h/v", "linear"),
    ]
    assert [block.parent for block in blocks] == [None, 0, 0, 0, 0, 4]
    assert [block.options.select for block in blocks] == [False, True, True, True, False, True]
    assert_allclose(NESTED.offset(state, DATA), FRAME.v + FRAME.w)
    pieces = [m for piece, own in NESTED.pieces(state) for m in matrices(piece, own, DATA)]
    for design, piece in zip(designs, pieces, strict=True):
        assert_array_equal(design, piece)


def test_inner_effects_count_each_group_once_and_share_its_index():
    frame = pd.concat([FRAME, *[FRAME[FRAME.g == 3]] * 5], ignore_index=True)
    state, _, designs = learnt(NESTED, frame)
    for position, group, column in [(1, "g", "w"), (5, "h", "v")]:
        values = frame.groupby(group)[column].first()
        assert_allclose(designs[position][:, 0], (frame[column] - values.mean()) / values.std())
    stored = NESTED.designs(state, nb.Table(frame))
    assert all(stored[k].index is stored[0].index for k in (1, 2, 5))
    assert_array_equal(stored[3].basis.toarray(), np.eye(26))


def test_new_rows_of_one_group_may_differ_in_an_inner_column():
    effect = Multilevel("g", "w")
    state, _, _ = learnt(effect, {"g": [1, 2, 3], "w": [1.0, 2, 3]})
    _, design = matrices(effect, state, table(g=[1, 1, 8, 9], w=[0.0, 4, 5, 6]))
    assert_allclose(design[:, 0], [-2, 2, 3, 4])


@pytest.mark.parametrize("inner", ["w", "`w`", Auto("w"), [Auto("w")], ["w"]])
def test_forms_of_the_inner_predictor(inner):
    assert Multilevel("g", inner).inner == (Auto("w"),)


def test_an_inner_column_may_have_any_name():
    assert Multilevel("g", "mean income-2020").columns == ["g", "mean income-2020"]
    (effect,) = nb.parse_formula("multilevel(g, `income (log)`)")
    assert effect.columns == ["g", "income (log)"]


def options_of(formula):
    (effect,) = nb.parse_formula(formula)
    return [block.options for block in learnt(effect, FRAME)[1]]


def test_outer_options_are_defaults_for_the_inner_terms():
    inner = "linear(w, c=0.5) + linear(v, select=False) + linear(h, b=2, r=0.01)"
    assert options_of(f"multilevel(g, {inner}, alpha=0.2, c=0.3, a=1, b=4)") == [
        nb.TermOptions(select=False, a=1, b=4),
        nb.TermOptions(alpha=0.2, c=0.5),
        nb.TermOptions(select=False),
        nb.TermOptions(b=2, r=0.01),
    ]
    assert options_of("multilevel(g, w + linear(v, c=0.5), b=3, r=0.02)") == [
        nb.TermOptions(select=False),
        nb.TermOptions(b=3, r=0.02),
        nb.TermOptions(c=0.5),
    ]
    assert options_of("multilevel(g, multilevel(h, v), c=0.3)")[-1] == nb.TermOptions(c=0.3)
    assert not any(o.select for o in options_of("multilevel(g, s(w), select=False)"))


def test_keeping_cuts_down_the_inner_predictor():
    effect = Multilevel("g", [PSpline("w"), Linear("v")], a=1)
    state, _, _ = learnt(effect, FRAME)
    assert effect.keeping(state, [0, 1, 2, 3]) == effect
    assert effect.keeping(state, [0, 1]) == Multilevel("g", "w", a=1)
    assert effect.keeping(state, [0, 3]) == Multilevel("g", Linear("v"), a=1)
    assert effect.keeping(state, [0]) == RandomEffect("g", select=False, a=1)
    state, _, _ = learnt(NESTED, FRAME)
    offsets = Multilevel("g", [Multilevel("h", Offset("v")), Offset("w")])
    assert NESTED.keeping(state, [0, 4]) == offsets
