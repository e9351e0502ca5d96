"""Each effect is selected where the data hold it, and dropped where they do not."""

import numpy as np
import pandas as pd
import pytest
from effects.effect_tools import chain_graph

import nbpss_core as nb
from nbpss_effects import MRF, Multilevel

pytestmark = pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")

ROWS, NOISE = 1200, 0.3
RNG = np.random.default_rng(3)
GROUP = RNG.integers(0, 40, ROWS)
FRAME = pd.DataFrame(
    {
        "x": RNG.uniform(-2, 2, ROWS),
        "z": RNG.uniform(-1, 2, ROWS),
        "f": RNG.choice(["a", "b", "c"], ROWS),
        "g": GROUP,
        "w": RNG.uniform(-2, 2, 40)[GROUP],
    }
)
X, Z, W, IS_B = FRAME.x, FRAME.z, FRAME.w, FRAME.f == "b"
BY_GROUP, ERRORS = RNG.normal(size=40)[GROUP], RNG.normal(0, NOISE, ROWS)
LINE = MRF("g", chain_graph(42))

# The terms, the block in question, the signal that it alone holds, and the signal of the others.
CASES = {
    "te": ("s(x) + s(z) + te(x, z)", "x:z interaction", np.sin(2 * X) * np.cos(2 * Z), X**2 + Z),
    "te of a product": ("s(x) + s(z) + te(x, z)", "x:z interaction", X * Z, np.sin(2 * X) + Z),
    "by number": ("s(x) + z + s(x, by=z)", "x:z nonlinear", Z * np.cos(2 * X), X**2 + Z),
    "by factor": (
        "f + s(x) + s(x, by=f, levels=['b', 'c'])",
        "x:f[b] nonlinear",
        IS_B * np.cos(2 * X),
        X**2 + IS_B,
    ),
    "cyclic": ("z + s(x, cyclic=True, period=4)", "x nonlinear", np.sin(np.pi * X / 2), Z),
    "data constraint": ("s(x, constraint='data')", "x nonlinear", np.cos(2 * X), X),
    "order 3": ("s(x, order=3)", "x nonlinear", np.sin(3 * X), X**2),
    "random slope": ("x + re(g) + re(g, slope=x)", "x:g random", BY_GROUP * X, X + W),
    "product": ("x + z + x:z", "x:z linear", X * Z, X + Z),
    "slopes by level": ("x + f + x:f", "x:f factor", X * IS_B, X + IS_B),
    "map": (["x", LINE], "g spatial", np.sin(FRAME.g / 5), X),
    "level 2": ("x + multilevel(g, s(w))", "g/w nonlinear", np.cos(2 * W), X + W + BY_GROUP / 20),
}


def fit(terms, y):
    model = nb.Model("y", predictors={"mu": terms})
    frame = FRAME.assign(y=y + ERRORS)
    return model.fit(frame, chains=1, draws=300, warmup=150, seed=1, jobs=1, progress=False)


def probability(result, block):
    table = result.inclusion()
    return table.loc[table.term + " " + table.component == block, "probability"].item()


@pytest.mark.parametrize("case", CASES)
def test_an_effect_is_selected_and_recovered_when_present(case):
    terms, block, signal, rest = CASES[case]
    result = fit(terms, signal + rest)
    assert probability(result, block) > 0.9
    # Least squares with p coefficients errs by NOISE sqrt(p / ROWS), and no model has over 110.
    # That error has a relative sd of 1 / sqrt(2 p), and a quarter allows for 3.5 of those.
    error = result.predict(FRAME)["mu"] - signal - rest
    assert np.sqrt(np.mean(error**2)) < NOISE * np.sqrt(110 / ROWS) * 1.25


@pytest.mark.parametrize("case", CASES)
def test_an_effect_is_dropped_when_absent(case):
    terms, block, _, rest = CASES[case]
    assert probability(fit(terms, rest), block) < 0.5


def test_unselected_coefficients_are_those_of_least_squares():
    frame = FRAME.assign(x=X * 50 + 300, pair=np.where(IS_B, "yes", "no"), two=3 + 4 * (Z > 0))
    y = 2 + 0.01 * frame.x - IS_B + 0.25 * frame.two + ERRORS
    terms = " + ".join(f"linear({name}, select=False)" for name in ("x", "pair", "two"))
    result = nb.Model("y", predictors={"mu": terms}).fit(
        frame.assign(y=y), chains=1, draws=400, warmup=100, jobs=1, progress=False
    )
    table = result.coefficients().query("parameter == 'mu'")
    expected = np.linalg.lstsq(np.c_[np.ones(ROWS), frame.x, IS_B, frame.two], y, rcond=None)[0]
    assert list(table["coefficient"]) == ["intercept", "x", "pair[yes]", "two"]
    assert (np.abs(table["mean"] - expected) < 4 * table["mcse"]).all()


def test_a_loaded_fit_predicts_shows_and_refits_without_its_graph(tmp_path):
    graph = nb.read_graph(chain_graph(42))
    terms = ["s(x) + s(z, by=f) + te(x, z)", Multilevel("g", ["s(w)", MRF("g", graph)])]
    y = X + IS_B * np.cos(3 * Z) + np.sin(FRAME.g / 5)
    result = fit(terms, y)
    result.save(tmp_path / "fit.nc")
    loaded = nb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(FRAME), result.predict(FRAME))
    assert len(loaded.effect("mu", "g/g")) == 42
    assert set(loaded.effect("mu", "z:f[b]")["f"]) == {"b"}
    assert loaded.effect("mu", "g/w")["w"].max() == W.max()
    refit = loaded.selected_model().fit(
        FRAME.assign(y=y + ERRORS), chains=1, draws=50, warmup=50, jobs=1, progress=False
    )
    blocks = set(refit.inclusion().term + " " + refit.inclusion().component)
    assert {"x linear", "z:f[b] nonlinear", "g/g spatial"} <= blocks
    assert not {"x nonlinear", "x:z interaction"} & blocks
