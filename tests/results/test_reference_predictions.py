import json

import numpy as np
import pytest

import nbpss_core as nb
from nbpss_core._inputs.table import as_table
from nbpss_core._results.mixing import mixing
from nbpss_core._results.predictors import family_values, predictor_chunks


@pytest.mark.parametrize("name", ["patents", "zambia"])
def test_first_rows_agree_with_the_reference(shared, quick_fit, tmp_path, name):
    reference = json.loads((shared / "reference" / f"{name}.json").read_text())
    model = nb.Model.from_file(shared / "reference" / f"{name}.toml")
    data = nb.read_table(shared / "data" / f"{name}.csv")
    quick_fit(model, data, chains=1, draws=1000, warmup=300).save(tmp_path / "fit.nc")
    fit, rows = nb.load(tmp_path / "fit.nc"), as_table(data.head(10))
    ((_, eta),) = predictor_chunks(fit, rows)
    draws = fit._structure.specification.family.mean(family_values(fit, eta, {}))
    error = fit.predict(rows)["mean"] - reference["mean_of_first_rows"]
    assert (np.abs(error) < 4 * mixing(draws[None]).mcse).all()
