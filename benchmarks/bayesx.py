"""The comparison with BayesX, for those who have its binary and programs for the workloads."""

import argparse
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.measures import UNDECIDED, fit_one_chain, measured


class Lengths(NamedTuple):
    sweeps: int
    burn_in: int
    thin: int
    iwls_sweeps: int


_LENGTHS = {
    "patents": Lengths(42_000, 2_000, 10, 3_000),
    "nutrition": Lengths(2_500, 500, 2, 300),
    "houses": Lengths(6_000, 500, 2, 300),
}


def _run(name: str, folder: Path, arguments: argparse.Namespace) -> tuple[float, float, int]:
    """Its own count of sampling seconds, which leaves out its set-up; its worst ESS; its sweeps."""
    sweeps, burn_in, thin = _LENGTHS[name][:3]
    sweeps *= arguments.longer
    program = [arguments.workloads / "bayesx_programs.py", folder, name, sweeps, burn_in, thin, 1]
    measured([sys.executable, *program], 1)
    _, log = measured([arguments.bayesx.resolve(), "run.prg"], 1, folder / f"{name}_1")
    stated = re.search("SIMULATION RUN TIME:(.*)", log)
    if stated is None:
        sys.exit(f"BayesX did not finish:\n{log[-3000:]}")
    units = {"h": 3600, "m": 60, "s": 1}
    seconds = sum(
        int(count) * units[unit] for count, unit in re.findall(r"(\d+) ([hms])", stated[1])
    )
    reader = [sys.executable, arguments.workloads / "bayesx_ess.py", folder / f"{name}_1"]
    with (folder / "ess.csv").open("w") as table:
        subprocess.run(reader, stdout=table, stderr=subprocess.DEVNULL, check=True)
    effects = pd.read_csv(folder / "ess.csv")
    return seconds, effects["ess"][effects["probability"].between(*UNDECIDED)].min(), sweeps


def against_bayesx(model: Path, rate: float, arguments: argparse.Namespace) -> dict[str, str]:
    """`rate` is our worst ESS per second."""
    # The same draws are kept in both runs, so their difference is sweeps alone.
    thin = _LENGTHS[model.stem].iwls_sweeps // 20 + 1
    options = ["--sampler", "iwls", "--warmup", 20, "--thin"]
    _, short, long = (fit_one_chain(model, 20, *options, t).seconds for t in (1, 1, thin))
    iwls_sweep = (long - short) / (20 * (thin - 1))
    seconds, ess, sweeps = _run(model.stem, model.parent, arguments)
    return {
        "BayesX: sweeps, seconds, worst ESS": f"{sweeps:,}, {seconds}, {ess}",
        "Worst ESS per second, over BayesX": f"{rate * seconds / ess:.0f}",
        "`iwls` time per sweep, over BayesX": f"{iwls_sweep * sweeps / seconds:.2f}",
    }
