"""The default sampler keeps mixing where its quadratic is poor, or says that it does not."""

import numpy as np
import pytest

import nbpss_core as nb
from studies.hard_models import CASES


@pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")
@pytest.mark.parametrize("case", [case for case in CASES if not case.startswith("zip")])
def test_a_quarter_of_the_default_draws_give_a_quarter_of_the_promised_ess(case):
    model, data = CASES[case](np.random.default_rng(2))
    inclusion = model.fit(data, chains=2, draws=500, warmup=200, jobs=1, progress=False).inclusion()
    assert inclusion["ess"][inclusion["probability"].between(0.02, 0.98)].min() >= 50


def test_a_zip_without_excess_zeros_is_warned_of_and_still_finds_the_rate():
    model, data = CASES["zip_without_excess_zeros"](np.random.default_rng(1))
    with pytest.warns(nb.NbpssWarning, match="pi"):
        inflated = model.fit(data, chains=2, jobs=1, progress=False).inclusion()
    plain = nb.Model("y", "poisson", {"lambda": model.formulas["lambda"]})
    expected = plain.fit(data, jobs=1, progress=False).inclusion()
    found = inflated[inflated["parameter"] == "lambda"]
    errors = np.hypot(found["mcse"], expected["mcse"])
    assert ((found["probability"] - expected["probability"]).abs() <= 4 * errors + 1e-3).all()
