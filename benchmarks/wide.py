"""Tables with very many linear effects. Needs two idle cores."""

import argparse
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

import nbpss_core as nb
from benchmarks.measures import fill_cache, fit_by_default, saved_fit, show
from benchmarks.workloads import write_model
from nbpss_core._run.threads import one_thread

STRONG = [f"x{j}" for j in range(5)]


def _table(rows: int, effects: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """Independent covariates and their predictor. Five slopes are as large as the noise."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, effects)).round(4)).add_prefix("x")
    y = rng.normal(data[STRONG].to_numpy() @ [1, -1, 1, -1, 1])
    return data.assign(y=y), {"mu": " + ".join(data.columns)}


def _findings(fit: nb.Fit) -> dict[str, str]:
    probability = fit.inclusion().set_index("term")["probability"]
    strong, others = probability[STRONG], probability.drop(STRONG)
    return {
        "Strong effects selected, of 5": f"{(strong > 0.5).sum()}",
        "Their lowest probability": f"{strong.min():.2f}",
        "Other effects selected": f"{(others > 0.5).sum()}",
    }


def _timed_chain(rows: int, effects: int) -> tuple[float, nb.Fit]:
    data, predictors = _table(rows, effects)
    begin = time.perf_counter()
    model = nb.Model("y", "gaussian", predictors)
    with warnings.catch_warnings(action="ignore", category=nb.NbpssWarning):
        fit = model.fit(data, chains=1, warmup=100, draws=200, jobs=1, progress=False)
    return time.perf_counter() - begin, fit


def square(size: float) -> dict[str, str]:
    """300 sweeps of 1,000 rows by 1,000 effects, with set-up and summaries, on one core."""
    side = round(1_000 * size)
    matrix = np.asfortranarray(np.eye(side) + 1.0 / side)

    def factorisations() -> list[float]:
        return timeit.repeat(
            lambda: linalg.cholesky(matrix, lower=True, check_finite=False), number=1, repeat=25
        )

    with one_thread(loading_torch=True):
        _timed_chain(150, 150)  # loads or compiles the sampler
        before = factorisations()
        seconds, fit = _timed_chain(side, side)
        cholesky = np.median(before + factorisations())
    return {
        "Rows, effects": f"{side:,}, {side:,}",
        "Seconds for 300 sweeps": f"{seconds:.1f}",
        "One Cholesky factorisation, ms": f"{1000 * cholesky:.1f}",
        "The fit in factorisations": f"{seconds / cholesky:,.0f}",
        **_findings(fit),
    }


def flat(size: float) -> dict[str, str]:
    """A default fit of 200 rows by 5,000 effects, as a whole process on two cores."""

    def written(stem: Path, rows: int, effects: int) -> Path:
        data, predictors = _table(rows, effects)
        return write_model(stem, data, "gaussian", "y", predictors)

    effects = round(5_000 * size)
    with tempfile.TemporaryDirectory() as scratch:
        fill_cache(written(Path(scratch, "first"), 40, 400))
        model = written(Path(scratch, "flat"), 200, effects)
        usage = fit_by_default(model)
        fit = nb.load(saved_fit(model))
        return {
            "Rows, effects": f"200, {effects:,}",
            "Default fit on two cores, seconds": f"{usage.seconds:.0f}",
            "Peak GB of the largest process": f"{usage.gigabytes:.2f}",
            "Peak GB of all processes": f"{usage.total_gigabytes:.2f}",
            **_findings(fit),
            "Warnings": f"{len(fit.warnings)}",
        }


def main() -> None:
    cases = {"square": square, "flat": flat}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=list(cases), help="square is 1,000 by 1,000, and flat is 200 by 5,000"
    )
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the effects")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else cases:
        show({name: cases[name](arguments.size)})


if __name__ == "__main__":
    main()
