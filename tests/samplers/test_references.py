"""Real data against an independent sampler, and simulated data against what generated them."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import nbpss_core as nb

pytestmark = pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")
KEYS = ["parameter", "term", "component"]


@pytest.mark.parametrize(("sampler", "thin"), [("collapsed", 1), ("iwls", 2)])
@pytest.mark.parametrize("name", ["patents", "zambia"])
def test_reference_posteriors(shared, name, sampler, thin):
    reference = json.loads((shared / "reference" / f"{name}.json").read_text())
    model = nb.Model.from_file(shared / "reference" / f"{name}.toml")
    fit = model.fit(chains=2, draws=2000, thin=thin, sampler=sampler, jobs=1, progress=False)
    both = fit.inclusion().merge(pd.DataFrame(reference["inclusion"]), on=KEYS, validate="1:1")
    assert len(both) == len(reference["inclusion"]) == len(fit.inclusion())
    allowed = 0.015 + 4 * np.hypot(both["mcse_x"], both["mcse_y"])
    assert ((both["probability_x"] - both["probability_y"]).abs() <= allowed).all()
    assert fit.criteria["waic"] == pytest.approx(reference["waic"], abs=6)
    assert fit.criteria["dic"] == pytest.approx(reference["dic"], abs=6)


@pytest.fixture(scope="module")
def workloads(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workloads")
    subprocess.run([sys.executable, shared / "workloads" / "make.py", folder], check=True)
    return folder


def probabilities(path):
    fit = nb.Model.from_file(path).fit(chains=1, draws=300, warmup=150, progress=False)
    return fit.inclusion().set_index(KEYS)["probability"].sort_index()


def test_nutrition_recovers_what_generated_it(workloads):
    found = probabilities(workloads / "nutrition.toml")
    assert (found.xs("spatial", level="component") > 0.95).all()
    for effect in ("mu1 cage nonlinear", "mu2 cage nonlinear", "mu1 b1 linear", "mu1 mbmi linear"):
        assert found[tuple(effect.split())] > 0.5
    noise = found.index.get_level_values("term").isin(["edu", *(f"b{i}" for i in range(6, 19))])
    assert (found[noise] < 0.5).all()


def test_houses_recovers_what_generated_it(workloads):
    found = probabilities(workloads / "houses.toml")
    assert (found.xs("spatial", level="component") > 0.95).all()
    present = ["mu yoc nonlinear", "mu rating nonlinear", "mu areapl linear", "mu arealiv linear"]
    for effect in (*present, "mu dist/rating_dist nonlinear", "sigma2 yoc nonlinear"):
        assert found[tuple(effect.split())] > 0.5
    assert (found["sigma2", "areapl"] < 0.5).all()
    assert found["mu", "areapl", "nonlinear"] < 0.5
