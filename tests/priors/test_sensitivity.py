import pandas as pd
import pytest

import nbpss_core as nb
from nbpss_core import priors

pytestmark = pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")
RUN = {"chains": 1, "draws": 300, "warmup": 50, "progress": False}
GRID = {"alpha": [0.05, 0.3], "c": [0.02, 0.5]}


def model(terms="z + idle", **prior):
    return nb.Model("y", predictors={"mu": terms}, prior={"omega": 0.4, **prior})


@pytest.fixture(scope="module")
def grid(frame):
    return priors.sensitivity(model(), frame, **GRID, **RUN, jobs=1)


def test_each_point_is_the_fit_under_that_prior(grid, frame):
    assert list(zip(grid["alpha"], grid["c"], strict=True))[::2] == [
        (alpha, c) for alpha in GRID["alpha"] for c in GRID["c"]
    ]
    fit = model(alpha=0.3, c=0.02).fit(frame, **RUN, jobs=1)
    point = grid.query("alpha == 0.3 and c == 0.02").reset_index(drop=True)
    pd.testing.assert_frame_equal(point[list(fit.inclusion())], fit.inclusion())
    assert (point["waic"] == fit.criteria["waic"]).all()
    assert priors.effect_prior(fit, "mu", "z").alpha == (0.3, 0.3)
    with pytest.raises(nb.InputError, match="holds its own data"):
        priors.effect_prior(fit, "mu", "z", data=frame)


def test_an_idle_effect_is_dropped_more_firmly_by_a_stricter_prior(grid):
    idle = grid[grid["term"] == "idle"].set_index(["alpha", "c"])["probability"]
    assert idle[0.05, 0.5] < 0.1 < 0.25 < idle[0.3, 0.02]


def test_workers_give_the_same_table(grid, frame):
    pd.testing.assert_frame_equal(priors.sensitivity(model(), frame, **GRID, **RUN, jobs=2), grid)


def test_short_chains_are_flagged_and_warned_of_once(frame):
    with pytest.warns(nb.NbpssWarning) as caught:
        table = priors.sensitivity(model(), frame, alpha=0.1, **{**RUN, "draws": 5}, jobs=1)
    assert not table["converged"].any()
    assert sum("only 5 draw" in str(warning.message) for warning in caught) == 1


def test_terms_that_the_grid_cannot_reach_are_named(frame):
    with pytest.warns(nb.NbpssWarning, match=r"keep their own .* mu: idle \(linear\)"):
        priors.sensitivity(model("z + linear(idle, c=1)"), frame, alpha=0.1, c=0.1, **RUN)
    for terms in ("linear(z, b=1, r=0.01)", "linear(z, select=False)"):
        with pytest.raises(nb.InputError, match="grid would change nothing"):
            priors.sensitivity(model(terms), frame, **RUN, jobs=1)


@pytest.mark.parametrize("bad", [{"alpha": []}, {"alpha": [0.1, 0.5]}, {"c": -1}, {"c": "wide"}])
def test_a_bad_grid_is_refused(frame, bad):
    with pytest.raises(nb.InputError, match=f"{next(iter(bad))} must be one or more numbers"):
        priors.sensitivity(model(), frame, **bad)
