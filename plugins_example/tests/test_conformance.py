import numpy as np
import pytest
import torch
from nbpss_example import Fourier, Gumbel
from scipy import stats

from nbpss_core import InputError, Model, Values
from nbpss_core.testing import check_effect, check_family


def test_gumbel_conforms():
    assert check_family(Gumbel).passed


def test_fourier_conforms():
    assert check_effect(Fourier("day", 365), {"day": np.arange(0, 1000, 3)}).passed


def test_gumbel_is_scipys():
    y = torch.linspace(-3, 20, 50, dtype=torch.float64)
    predictors = {"mu": torch.full_like(y, 1.5), "sigma": torch.full_like(y, np.log(2))}
    values = Values(predictors, {"mu": "identity", "sigma": "log"}, {})
    assert Gumbel().log_density(y, values).numpy() == pytest.approx(
        stats.gumbel_r.logpdf(y.numpy(), 1.5, 2)
    )


def test_fourier_refuses_a_period_of_zero():
    with pytest.raises(InputError, match="must be > 0"):
        Model("y", "gumbel", {"mu": "fourier(day, period=0)"})
