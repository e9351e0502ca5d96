"""Time, memory and effective sample size of whole processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import xarray

with warnings.catch_warnings(action="ignore", category=FutureWarning):
    import arviz

# Effects that are all but certainly in or out have no effective sample size to speak of.
UNDECIDED = (0.02, 0.98)


class Usage(NamedTuple):
    seconds: float
    gigabytes: float


def measured(command: Sequence[Any], cores: int, folder: Path | None = None) -> tuple[Usage, str]:
    """Wall time, the peak resident memory of the largest process, and what the command printed."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryFile("w+") as output:
        begin = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        peak = 0
        while process.poll() is None:
            peak = max(peak, _peak_kilobytes(process.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - begin
        output.seek(0)
        text = output.read()
    if process.returncode:
        sys.exit(f"{command} failed:\n{text[-3000:]}")
    return Usage(seconds, peak * 1024 / 1e9), text


def _peak_kilobytes(pid: int) -> int:
    """The kernel's high-water marks, which miss nothing between two looks."""
    peak = 0
    with contextlib.suppress(psutil.Error, OSError):
        for process in (psutil.Process(pid), *psutil.Process(pid).children(recursive=True)):
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = max(
                [peak, *(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))]
            )
    return peak


def nbpss_run(*arguments: Any, cores: int = 1) -> Usage:
    return measured([Path(sys.executable).with_name("nbpss-run"), *arguments], cores)[0]


def fit_one_chain(model: Path, out: Path, draws: int, *options: Any) -> Usage:
    return nbpss_run(
        "fit", model, "--out", out, "--chains", 1, "--jobs", 1, "--draws", draws, *options
    )


def posterior(path: Path) -> xarray.Dataset:
    return xarray.load_dataset(path, group="posterior", engine="h5netcdf")


def worst_ess(draws: xarray.Dataset) -> float:
    """The lowest ESS of delta among the undecided effects, by ArviZ's method "mean"."""
    delta = draws["delta"].to_numpy().astype(float)
    undecided = [x for x in np.moveaxis(delta, -1, 0) if UNDECIDED[0] <= x.mean() <= UNDECIDED[1]]
    return min((float(arviz.ess(x, method="mean")) for x in undecided), default=np.nan)


def worst_rhat(draws: xarray.Dataset) -> float:
    """ArviZ's rank-normalised R-hat, over every variable that is not constant."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        rhat = arviz.rhat(draws)
    return max(float(np.nanmax(values, initial=0.0)) for values in rhat.data_vars.values())


def make_workloads(workloads: Path, folder: Path, scale: int = 1) -> None:
    subprocess.run([sys.executable, workloads / "make.py", folder, str(scale)], check=True)


def show(rows: dict[str, dict[str, str]]) -> None:
    print(pd.DataFrame(rows).to_string(), flush=True)
