import warnings
from typing import ClassVar

import attrs
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nbpss_core as nb
from nbpss_effects import MRF

matplotlib.use("agg")


@attrs.frozen
class Wave(nb.TermOptions):
    """A third party's effect with none of the optional members."""

    name: ClassVar[str] = "wave"
    column: str
    other: str | None = None

    @property
    def columns(self):
        return [self.column, self.other] if self.other else [self.column]

    def learn(self, data):
        return {}

    def blocks(self, state):
        return [nb.Block("~".join(self.columns), "wavy", np.eye(2), labels=["sin", "cos"])]

    def designs(self, state, data):
        angle = sum(data.numbers(column) for column in self.columns)
        return [np.column_stack([np.sin(angle), np.cos(angle)])]


def square(x, y, side=1.0):
    return np.array([[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]], float)


def quick_fit(model, frame, **options):
    run = {"chains": 2, "draws": 100, "warmup": 50, "jobs": 1, "progress": False, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nb.NbpssWarning)
        return model.fit(frame, **run)


@pytest.fixture(scope="session")
def fit_quickly():
    return quick_fit


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def squares():
    """Four regions in a row, which share their corners."""
    return {name: [square(k, 0)] for k, name in enumerate(["1", "2", "3", "4"])}


@pytest.fixture(scope="session")
def frame():
    rng, rows = np.random.default_rng(1), 400
    data = pd.DataFrame({name: rng.uniform(-2, 2, rows) for name in ("x", "z", "u", "t", "idle")})
    data["z"] *= 10
    data["pair"] = rng.choice(["no", "yes"], rows)
    data["kind"] = rng.choice(["a", "b", "c"], rows)
    data["region"] = rng.choice([1, 2, 4], rows)
    data["group"] = rng.integers(100, 130, rows)
    signal = np.sin(2 * data["x"]) + 0.05 * data["z"] + 0.03 * data["x"] * data["z"]
    signal += np.sin(data["t"]) + 0.5 * data["region"] + (data["pair"] == "yes")
    return data.assign(y=signal + rng.normal(0, 0.4, rows))


@pytest.fixture(scope="session")
def fit(frame, squares):
    """One of each kind of effect."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring.tolist() for ring in rings]},
        }
        for name, rings in squares.items()
    ]
    graph = {"type": "FeatureCollection", "features": features}
    mu = [
        "s(x, knots=8) + z + pair + kind + te(x, z, knots=3) + re(group) + u:kind",
        MRF("region", graph=graph, regions="name"),
        Wave("t"),
        Wave("u", "idle"),
    ]
    return quick_fit(nb.Model("y", predictors={"mu": mu, "sigma": "idle + re(region)"}), frame)


@pytest.fixture(scope="session")
def full(frame):
    """A smaller model without selection, whose map has no boundaries."""
    graph = {"1": ["2"], "2": ["1", "3"], "3": ["2", "4"], "4": ["3"]}
    terms = (
        "s(x, knots=8, select=False) + linear(z, select=False) + te(x, z, knots=3, select=False)"
    )
    mu = [terms, MRF("region", graph=graph, select=False)]
    return quick_fit(nb.Model("y", predictors={"mu": mu}), frame, chains=1)


@pytest.fixture(scope="session")
def awkward(frame):
    """Names that mean something to HTML, to mathtext, to a legend or to a table of statistics."""
    data = frame.rename(columns={"x": r"$\oops$", "z": "mean", "kind": "_kind", "y": "<b>y</b>"})
    data["_kind"] = data["_kind"].map({"a": "_a", "b": "$1_$2", "c": "<script>x</script>"})
    data["</td>&地"] = data["t"]
    mu = r"s(`$\oops$`, knots=6) + s(mean, knots=6, by=_kind) + _kind + `</td>&地`"
    return quick_fit(nb.Model("<b>y</b>", predictors={"mu": mu}), data, draws=10)
