"""The conformance kit passes sound effects, and tells the authors of broken ones what to mend."""

from typing import Any, ClassVar

import attrs
import numpy as np
import pytest
from effects.effect_tools import chain_graph, example

import nbpss_core as nb
import nbpss_effects
from nbpss_core.testing import check_effect
from nbpss_effects import MRF, Multilevel

SECOND = np.diff(np.eye(4), 2, axis=0)


@pytest.mark.parametrize("plugin", nbpss_effects.nbpss_effects(), ids=lambda plugin: plugin.name)
def test_every_built_in_class_passes(plugin):
    assert {check.status for check in check_effect(plugin).checks} == {"passed"}


@pytest.mark.parametrize(
    "formula",
    [
        "f",
        "pair",
        "s(x, order=1)",
        "s(x, order=4, constraint='data')",
        "s(x, knots=500)",
        "s(x, knots=25, order=6, degree=6)",
        "s(x, knots=25, order=6, cyclic=True, period=5)",
        "s(x, by=z, cyclic=True)",
        "s(x, by=factor(h), levels=[1, 2], constraint='data')",
        "te(x, z, knots=[4, 12], order=3)",
        "x:f",
        "f:factor(h)",
        "re(g, slope=pair)",
        "offset(x, log=True)",
        "multilevel(g, s(w, by=factor(h)) + te(w, v) + offset(w) + multilevel(h, v))",
    ],
)
def test_every_variant_passes(formula):
    (effect,) = nb.parse_formula(formula)
    assert check_effect(effect, example()).passed


def test_a_large_map_that_saving_loses_passes():
    effect = Multilevel("g", MRF("g", nb.read_graph(chain_graph(2000))))
    assert check_effect(effect, example()).passed


@attrs.frozen
class Quartic(nb.TermOptions):
    name: ClassVar[str] = "quartic"
    column: str

    @property
    def columns(self):
        return [self.column]

    def learn(self, data):
        return {"mean": data.numbers(self.column).mean()}

    def blocks(self, state):
        return [nb.Block(self.column, "curve", np.eye(4))]

    def designs(self, state, data):
        return [powers(data.numbers(self.column) - state["mean"])]


def powers(x):
    return x[:, None] ** np.arange(1, 5)


def block(*arguments, **options):
    return {"blocks": lambda self, state: [nb.Block("x", "curve", *arguments, **options)]}


def design(of_x):
    return {"designs": lambda self, state, data: [of_x(data.numbers(self.column))]}


def test_a_class_without_an_example_gets_made_up_data():
    assert check_effect(Quartic).passed


BROKEN = [
    ({"name": "two words"}, "function name in formulas"),
    ({"columns": "x1"}, "list of the column names"),
    ({"designs": None}, "Add the method `designs`"),
    ({"learn": lambda self, data: None}, "must return a dict"),
    ({"learn": lambda self, data: {"mean": {1, 2}}}, "Cannot save the set at /mean"),
    ({"learn": lambda self, data: {"mean": np.random.default_rng().random()}}, "Seed its random"),
    ({"learn": lambda self, data: {"mean": data.numbers("other")}}, "only the columns in"),
    ({"learn": lambda self, data: {"mean": 1 / 0}}, r"ZeroDivisionError in <lambda>, line \d+"),
    ({"blocks": lambda self, state: nb.Block("x", "curve", np.eye(4))}, "a list of Block"),
    ({"blocks": lambda self, state: [nb.Block("x", "a", np.eye(4))] * 2}, "Two blocks are called"),
    (block(SECOND), "must be square"),
    (block(np.triu(np.ones((4, 4)))), "not symmetric"),
    (block(np.diag([1, 1, 1, -1])), "not positive semi-definite; it has the eigenvalue -1"),
    (block(np.diag([1, 1, 1, np.nan])), "not finite"),
    (block(SECOND.T @ SECOND), "ignores 2 direction.*Add a constraint"),
    (block(SECOND.T @ SECOND, np.ones(4)), "ignores 1 direction"),
    (block(np.eye(4), np.ones((2, 4))), "Remove 1 redundant row"),
    (block(np.eye(4), np.ones((4, 1))), "one row for each constraint"),
    (block(np.eye(4), np.eye(4)), "no coefficient free"),
    (block(np.eye(4), labels=["a", "b"]), "4 different names"),
    (block(np.eye(4), report=nb.Coefficients(["a"], np.eye(4))), "a row for each label"),
    (block(np.eye(4), parent=0), "position of another block"),
    (block(np.eye(3)), "design is 240 by 4.*3 coefficients"),
    ({"designs": lambda self, state, data: np.ones((len(data), 4))}, "list of 1 design"),
    (design(lambda x: powers(x) * np.inf), "not finite"),
    (design(lambda x: powers(x) * 0), "zero in every row"),
    (design(lambda x: nb.Design(np.eye(4), np.full(len(x), 4))), "outside its basis"),
    ({**block(np.eye(4), flat=True), **design(lambda x: np.vander(x, 4))}, "collinear"),
    (design(lambda x: powers(x - x.mean())), "without the low values.*in `learn`"),
    (design(lambda x: powers(x / x.max())), "without the high values"),
    (design(lambda x: powers(np.sort(x))), "in another order"),
    (design(lambda x: np.random.default_rng().random((len(x), 4))), "a second time"),
    ({"offset": lambda self, state, data: 1.0}, "finite number for each row"),
    ({"grid": lambda self, state, points: {"other": [1, 2]}}, "`grid` must return"),
    ({"boundaries": lambda self, state: {"a": [np.ones((3, 2))]}}, "not among the `labels`"),
    ({"keeping": lambda self, state, kept: None}, "`keeping` must return an effect"),
    ({"pieces": lambda self, state: []}, "blocks of the `pieces`"),
]


@pytest.mark.parametrize(("members", "message"), BROKEN, ids=[message for _, message in BROKEN])
def test_a_broken_effect_is_told_what_to_mend(members, message):
    with pytest.raises(AssertionError, match=message) as caught:
        check_effect(type("Broken", (Quartic,), members))
    assert [check.status for check in caught.value.report.checks].count("failed") == 1


@attrs.frozen
class Warped(Quartic):
    warp: Any

    def designs(self, state, data):
        return [powers(self.warp(data.numbers(self.column)))]


@attrs.frozen
class Remembering(Quartic):
    memory: dict = attrs.field(init=False, factory=dict)

    def learn(self, data):
        self.memory.update(Quartic.learn(self, data))
        return {}

    def designs(self, state, data):
        return [powers(data.numbers(self.column) - self.memory.get("mean", 0))]


@pytest.mark.parametrize("effect", [Warped("x", np.sqrt), Remembering("x")])
def test_what_saving_would_lose_is_found(effect):
    with pytest.raises(AssertionError, match=r"fter loading.*in what `learn` returns"):
        check_effect(effect)


def test_a_class_with_an_argument_that_cannot_be_guessed_is_asked_for_an_example():
    with pytest.raises(nb.InputError, match=r"warp of Warped needs a value.*example\(\)"):
        check_effect(Warped)
