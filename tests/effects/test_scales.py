"""Smooths of skewed covariates, and far values in every kind of term."""

import warnings

import numpy as np
import pandas as pd
import pytest
from effects.effect_tools import free_directions, learnt, matrices, table
from numpy.testing import assert_allclose, assert_array_equal

import nbpss_core as nb
from nbpss_core import plots
from nbpss_effects import Auto, Interaction, Multilevel, PSpline, RandomEffect, Tensor

ROWS = 600
RNG = np.random.default_rng(7)
EVEN, OTHER = RNG.uniform(0, 10, (2, ROWS))
SKEWED = RNG.lognormal(0, 2, ROWS)
HEAPED = np.where(OTHER < 8, 0, SKEWED)
GROUP = np.arange(ROWS) % 3
NOISE = RNG.normal(0, 0.2, ROWS)


def spoilt(*far):
    return np.r_[far, EVEN[len(far) :]]


def notes(effect, **columns):
    data = table(**columns)
    return effect.notes(effect.learn(data), data)


def approximation_error(effect, truth, **columns):
    """Of the least-squares fit, on the rows where the truth is known."""
    _, blocks, designs = learnt(effect, columns)
    parts = [design @ free_directions(b) for b, design in zip(blocks, designs, strict=True)]
    known = np.isfinite(truth)
    basis = np.column_stack([np.ones(len(truth)), *parts])[known]
    return np.std(basis @ np.linalg.lstsq(basis, truth[known], rcond=1e-6)[0] - truth[known])


def wave(x):
    return np.where((x >= 0) & (x <= 10), np.sin(x), np.nan)


@pytest.fixture(scope="module")
def fit():
    data = {"x": spoilt(999), "y": np.sin(EVEN) + EVEN / 2 + NOISE}
    with warnings.catch_warnings(action="ignore"):
        return nb.Model("y", "gaussian", {"mu": "s(x)", "sigma": "s(x)"}).fit(
            data, chains=1, draws=200, warmup=150, jobs=1, progress=False
        )


@pytest.mark.parametrize(
    ("x", "shape"),
    [
        (spoilt(999), wave),
        (spoilt(-1e12), wave),
        (spoilt(-400, 90, 700, 1e4), wave),
        (spoilt(*np.linspace(100, 5000, 30)), wave),
        (spoilt(*[-999] * 100), wave),
        (SKEWED, lambda x: np.sin(np.log(x))),
        (-SKEWED, lambda x: np.sin(np.log(-x))),
        (HEAPED, lambda x: (x > 0) + np.tanh(x)),
    ],
)
@pytest.mark.parametrize("options", [{}, {"order": 1}, {"order": 3, "constraint": "data"}])
def test_auto_gives_knots_to_the_rows(x, shape, options):
    assert approximation_error(PSpline("x", **options), shape(x), x=x) < 0.06
    assert approximation_error(PSpline("x", scale="linear"), shape(x), x=x) > 0.3


def test_a_straight_line_survives_a_thin_tail():
    x = np.sqrt(SKEWED)
    assert approximation_error(PSpline("x", scale="quantile"), x, x=x) < 0.03 * x.std()


def test_curves_by_levels_and_margins_are_mended_too():
    x = spoilt(999)
    truth = wave(x) * (GROUP - 1)
    truth -= pd.Series(truth).groupby(GROUP).transform("mean").to_numpy()
    by_level = PSpline("x", by="g")
    assert approximation_error(by_level, truth, x=x, g=GROUP.astype(str)) < 0.06
    surface = (wave(x) - np.nanmean(wave(x))) * (OTHER - OTHER.mean())
    errors = [
        approximation_error(Tensor("x", "z", knots=9, scale=scale), surface, x=x, z=OTHER)
        for scale in ("auto", "linear")
    ]
    assert errors[0] < 0.1 < 1 < errors[1]


def test_a_level_within_one_interval_gets_knots():
    columns = {"x": np.where(GROUP, 100, 1) * EVEN, "g": GROUP.astype(str)}
    truth = np.where(GROUP, np.nan, np.sin(EVEN / 2))
    assert approximation_error(PSpline("x", by="g"), truth, **columns) < 0.03
    (note,) = notes(PSpline("x", by="g"), **columns)
    assert "'x' in g[0]:" in note


@pytest.mark.parametrize(
    "x",
    [
        EVEN,
        np.random.default_rng(0).normal(size=200_000),
        np.random.default_rng(0).poisson(0.2, 5000),
        np.where(OTHER < 9.2, 0, EVEN),
        np.arange(60) % 5,
    ],
)
def test_ordinary_covariates_keep_the_linear_scale(x):
    assert notes(PSpline("x"), x=x) == notes(Auto("x"), x=x) == []
    state, linear = (PSpline("x", scale=s).learn(table(x=x)) for s in ("auto", "linear"))
    assert state["coding"] == linear["coding"]


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("patents", ["year", "ncountry", "nclaims"]),
        ("zambia", ["agechild", "mbmi"]),
        ("munich_rent", ["area", "yearc"]),
    ],
)
def test_the_papers_data_keep_the_linear_scale(shared, name, columns):
    frame = pd.read_csv(shared / "data" / f"{name}.csv")
    assert [note for c in columns for note in notes(PSpline("x"), x=frame[c])] == []


@pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")
@pytest.mark.parametrize("x", [EVEN, SKEWED, HEAPED, spoilt(-1e3, 1e3), np.r_[1, 2, 3, 999.0]])
def test_the_linear_part_rises_stays_tame_and_ignores_units(x):
    effect = PSpline("x", scale="quantile")
    state, _, (line, curve) = learnt(effect, {"x": x})
    assert_allclose([line.mean(), line.std(ddof=1)], [0, 1], atol=1e-12)
    (along, _) = matrices(effect, state, table(x=np.sort([*x, *np.linspace(-1e4, 1e4, 999)])))
    assert np.diff(along[:, 0]).min() > -1e-12
    assert np.ptp(along) < 1.07 * np.ptp(line)
    assert_allclose(learnt(effect, {"x": 3e5 * x[::-1] - 7})[2][1][::-1], curve, atol=1e-8)


def test_a_cyclic_curve_joins_smoothly_on_the_quantile_scale():
    hours = np.r_[12 + NOISE[40:], np.linspace(0, 23.5, 40)]
    effect = PSpline("x", cyclic=True, period=24)
    assert approximation_error(effect, np.exp(-(((hours - 12) / 0.2) ** 2)), x=hours) < 0.03
    state, _, (design,) = learnt(effect, {"x": hours})
    assert_allclose(matrices(effect, state, table(x=hours - 48))[0], design, atol=1e-9)
    (joint,) = matrices(effect, state, table(x=24 + np.array([-1e-4, 0, 1e-4])))
    before, after = np.diff(joint, axis=0) / 1e-4
    assert_allclose(before, after, atol=1e-3 * np.abs(after).max())


def test_a_state_without_an_axis_is_on_the_linear_scale():
    columns = {"x": spoilt(999), "z": OTHER}
    for effect, key in [(PSpline, "axis"), (Tensor, "axes")]:
        names = ["x"] if effect is PSpline else ["x", "z"]
        state, _, designs = learnt(effect(*names, scale="linear"), columns)
        del state[key]
        assert_array_equal(matrices(effect(*names), state, table(**columns))[-1], designs[-1])


def test_a_component_keeps_its_scale_in_the_selected_model():
    state, _, _ = learnt(PSpline("x"), {"x": SKEWED})
    for position, only in enumerate(["linear", "nonlinear"]):
        assert PSpline("x").keeping(state, [position]) == PSpline("x", only=only, scale="quantile")
        (note,) = notes(PSpline("x", only=only), x=SKEWED)
        assert "stays on the linear scale" in note


@pytest.mark.parametrize(
    ("effect", "said"),
    [
        (PSpline("x"), "s(x) is on the quantile scale"),
        (Tensor("z", "x"), "te(z, x) is on the quantile scale"),
        (Multilevel("row", "s(x)"), "s(x) is on the quantile scale"),
        (Auto("x"), "(999) hold 100% of its variance"),
        (Interaction("z", "x"), "can decide z:x"),
        (RandomEffect("g", slope="x"), "can decide its random slopes"),
        (PSpline("z", by="x"), "can decide s(z, by=x)"),
    ],
)
def test_a_far_value_is_named(effect, said):
    others = {"z": OTHER, "g": GROUP, "row": np.arange(ROWS)}
    (note,) = notes(effect, x=spoilt(999), **others)
    assert said in note
    assert notes(effect, x=EVEN, **others) == []


def test_a_chosen_scale_needs_no_note():
    for scale in ("linear", "quantile"):
        assert notes(PSpline("x", scale=scale), x=SKEWED) == []
    with pytest.raises(nb.InputError, match="quantile"):
        Tensor("x", "z", scale="quantiles")


def test_the_fit_and_its_check_say_so_once(fit):
    model = nb.Model("y", "gaussian", {"mu": "s(x)", "sigma": "s(x)"})
    for said in (fit.warnings, model.check({"x": SKEWED, "y": NOISE}).warnings):
        assert sum("quantile scale" in text for text in said) == 1


def test_a_fit_follows_the_bulk_and_is_tame_in_the_gap(fit, tmp_path):
    truth = np.sin(EVEN) + EVEN / 2
    assert np.std((fit.predict().mu - truth)[1:]) < 0.08
    fit.save(tmp_path / "fit.nc")
    loaded = nb.load(tmp_path / "fit.nc")
    for x, said in [(13, "wide gap"), (500, "wide gap"), (1e6, "levels off"), (-50, "levels off")]:
        with pytest.warns(nb.NbpssWarning, match=said):
            assert truth.min() - 2 < loaded.predict({"x": [x]}).mu[0] < truth.max() + 2


def test_a_gap_warns_on_the_linear_scale_too():
    state, _, _ = learnt(PSpline("x"), {"x": np.r_[EVEN, EVEN + 20]})
    assert "cubics" not in state["axis"]
    with pytest.warns(nb.NbpssWarning, match="wide gap"):
        matrices(PSpline("x"), state, table(x=[15.0]))


def test_the_coefficient_is_the_mean_slope_across_the_middle(fit):
    ends = np.sort(spoilt(999))[[ROWS // 10, -ROWS // 10 - 1]]
    rise = np.diff(fit.effect("mu", "x", component="linear", at={"x": ends})["mean"])
    assert_allclose(fit.coefficients()["mean"][1], rise / np.diff(ends))


@pytest.mark.filterwarnings("error::nbpss_core.NbpssWarning")
def test_tables_and_plots_show_where_the_rows_are(fit):
    x = fit.effect("mu", "x").x
    assert (x.min(), x.max()) == (EVEN[1:].min(), 999)
    assert (x <= 10).mean() > 0.9
    ax = plots.effect(fit, "mu", "x")
    assert_array_equal(ax.lines[0].get_xdata(), x)
    assert ax.get_xlabel() == "x (uneven axis)"
    left, bulk, right = ax.xaxis.get_transform().transform([0, 10, 999])
    assert (bulk - left) / (right - left) > 0.9
