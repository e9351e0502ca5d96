"""Both plugins through the installed nbpss-run, with chains on two processes."""

import json
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbpss_core as nb

MODEL = """
data = "floods.csv"
family = "gumbel"
response = "level"

[predictors]
mu = "fourier(day, period=365) + fourier(hour, period=24)"
sigma = "rain"

[sampling]
chains = 2
draws = 300
warmup = 200
"""


def run(folder, *arguments):
    command = [Path(sysconfig.get_path("scripts"), "nbpss-run"), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def season(day):
    return 10 + 2 * np.sin(2 * np.pi * day / 365)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("floods"), np.random.default_rng(1)
    day, hour, rain = rng.integers(0, 3650, 2000), rng.integers(0, 24, 2000), rng.normal(size=2000)
    level = rng.gumbel(season(day), np.exp(0.4 * rain))
    frame = pd.DataFrame({"level": level, "day": day, "hour": hour, "rain": rain})
    frame.to_csv(folder / "floods.csv", index=False)
    (folder / "floods.toml").write_text(MODEL)
    run(folder, "fit", "floods.toml", "--out", "floods.nc", "--jobs", "2")
    return folder


def test_both_are_listed_with_their_distribution(tmp_path):
    lines = [line for line in run(tmp_path, "plugins").splitlines() if "nbpss-example" in line]
    assert len(lines) == 2
    assert "gumbel" in lines[0] and "sigma" in lines[0]
    assert "fourier" in lines[1]


def test_the_kit_runs_by_name(tmp_path):
    assert "passed" in run(tmp_path, "plugins", "--check", "fourier")


def test_the_true_effects_are_selected(folder):
    rows = json.loads(run(folder, "summary", "floods.nc", "--format", "json"))["inclusion"]
    found = {(row["term"], row["component"]): row["probability"] for row in rows}
    assert found["day", "seasonal"] > 0.95
    assert found["rain", "linear"] > 0.9
    assert found["hour", "seasonal"] < 0.5


def test_a_saved_fit_predicts_the_season(folder):
    new = pd.DataFrame({"day": np.arange(4000, 4365, 30), "hour": 12, "rain": 0.0})
    new.to_csv(folder / "new.csv", index=False)
    run(folder, "predict", "floods.nc", "new.csv", "--out", "predicted.csv")
    predicted = pd.read_csv(folder / "predicted.csv")
    # About four posterior standard deviations.
    assert predicted["mu"].to_numpy() == pytest.approx(season(new.day), abs=0.2)
    assert predicted["mean"].to_numpy() == pytest.approx(season(new.day) + np.euler_gamma, abs=0.2)
    in_python = nb.load(folder / "floods.nc").predict(new)
    assert in_python["mean"].to_numpy() == pytest.approx(predicted["mean"].to_numpy())
