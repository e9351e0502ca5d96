"""What a fit does about a family that is not compiled, and what it leaves of torch's settings."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
import torch

import nbpss_core as nb
from nbpss_core._likelihood import operations

QUICK = {"chains": 1, "draws": 100, "warmup": 50, "jobs": 1, "progress": False, "sampler": "iwls"}
pytestmark = pytest.mark.filterwarnings("ignore::nbpss_core.NbpssWarning")
X, NOISE = np.random.default_rng(0).normal(size=(2, 100))
DATA = {"x": X, "y": 20 * X + NOISE}


def model_of(log_density):
    members = {"name": "trial", "support": "real", "parameters": (nb.Parameter("mu", "identity"),)}
    family = type("Trial", (), {**members, "log_density": staticmethod(log_density)})
    return nb.Model("y", family(), {"mu": "linear(x, select=False)"})


def test_the_fit_and_the_check_name_the_slow_operation():
    model = model_of(lambda y, v: -torch.stack([(y - v["mu"]) ** 2 / 2]).sort(0).values[0])
    for result in (model.check(DATA), model.fit(DATA, **QUICK)):
        assert sum("slower: the operation sort" in text for text in result.warnings) == 1


def test_a_difference_that_only_the_posterior_shows_leads_to_a_refit(monkeypatch):
    model = model_of(lambda y, v: -((y - v["mu"].clamp_max(1e6)) ** 2) / 2)
    right = model.fit(DATA, **QUICK)
    monkeypatch.setitem(operations.RULES, "clamp_max", lambda x, _: x.apply("minimum", 15.0))
    assert not any("torch" in text for text in model.check(DATA).warnings)
    fit = model.fit(DATA, **QUICK)
    assert any("run again" in text for text in fit.warnings)
    # The slope's posterior sd is 0.1, and the wrong likelihood would move it by far more.
    assert fit.coefficients()["mean"][1] == pytest.approx(np.polyfit(X, DATA["y"], 1)[0], abs=0.05)
    assert fit.criteria == pytest.approx(right.criteria, abs=1)


def settings():
    return (
        torch.get_num_threads(),
        torch.get_default_dtype(),
        torch.is_grad_enabled(),
        torch.distributions.Distribution._validate_args,
        sorted((pool["filepath"], pool["num_threads"]) for pool in threadpoolctl.threadpool_info()),
    )


def test_overlapping_fits_leave_the_settings_as_they_were():
    """The first fit to begin is the first to end, and both are inside the family at once."""
    first_in, second_in, first_done = (threading.Event() for _ in range(3))
    seen = set()

    def pausing(reached, awaited):
        def log_density(y, v):
            reached.set()
            assert awaited.wait(120)
            seen.add((torch.get_num_threads(), torch.get_default_dtype()))
            return -((y - v["mu"]) ** 2) / 2

        return model_of(log_density)

    def second():
        assert first_in.wait(120)
        pausing(second_in, first_done).fit(DATA, **QUICK)
        return torch.get_num_threads()

    nb.Model("y").check(DATA)  # loads every library
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with threadpoolctl.threadpool_limits(3), torch.no_grad(), ThreadPoolExecutor(1) as pool:
            before, other = settings(), pool.submit(second)
            try:
                pausing(first_in, second_in).fit(DATA, **QUICK)
            finally:
                first_done.set()
            assert other.result() == 3
            assert settings() == before
    finally:
        torch.set_num_threads(threads)
    assert seen == {(1, torch.float64)}
