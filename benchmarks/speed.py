"""nbpss against BayesX on the three workloads, in one run. Needs Linux and two idle cores.

    python benchmarks/speed.py --workloads FOLDER --bayesx PATH/TO/BayesX

FOLDER holds make.py, bayesx_programs.py and bayesx_ess.py, which write the models for both programs
and read BayesX's results.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from measures import (
    UNDECIDED,
    fit_one_chain,
    make_workloads,
    measured,
    nbpss_run,
    posterior,
    show,
    worst_ess,
    worst_rhat,
)


class Lengths(NamedTuple):
    bayesx_sweeps: int
    bayesx_burn_in: int
    bayesx_thin: int
    draws: int
    iwls_sweeps: int


LENGTHS = {
    "patents": Lengths(42_000, 2_000, 10, 40_000, 3_000),
    "nutrition": Lengths(2_500, 500, 2, 10_000, 300),
    "houses": Lengths(6_000, 500, 2, 6_000, 300),
}


def run_bayesx(name: str, folder: Path, arguments: argparse.Namespace) -> tuple[float, float, int]:
    """Its own count of sampling seconds, which leaves out its set-up; its worst ESS; its sweeps."""
    sweeps, burn_in, thin = LENGTHS[name][:3]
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


def compare(name: str, folder: Path, arguments: argparse.Namespace) -> dict[str, str]:
    model, out, lengths = folder / f"{name}.toml", folder / f"{name}.nc", LENGTHS[name]
    default = nbpss_run("fit", model, "--out", out, cores=2)
    rhat = worst_rhat(posterior(out))
    short = fit_one_chain(model, out, 1000)
    short_rate = worst_ess(posterior(out)) / short.seconds
    long = fit_one_chain(model, out, lengths.draws)
    rate = worst_ess(posterior(out)) / long.seconds
    # The same draws are kept in both runs, so their difference is sweeps alone.
    thin = lengths.iwls_sweeps // 20 + 1
    iwls = [
        fit_one_chain(model, out, 20, "--sampler", "iwls", "--warmup", 20, "--thin", t)
        for t in (1, thin)
    ]
    iwls_sweep = (iwls[1].seconds - iwls[0].seconds) / (20 * (thin - 1))
    figures = {
        "default fit on two cores, s": f"{default.seconds:.1f}",
        "its largest R-hat": f"{rhat:.4f}",
        "its peak memory per process, GB": f"{default.gigabytes:.2f}",
        "long chain: draws, s, GB": f"{lengths.draws}, {long.seconds:.1f}, {long.gigabytes:.2f}",
        "worst ESS per second": f"{rate:.0f}",
        "the same with 1,000 draws": f"{short_rate:.0f}",
        "iwls ms per sweep": f"{1000 * iwls_sweep:.1f}",
    }
    if arguments.bayesx is None:
        return figures
    seconds, ess, sweeps = run_bayesx(name, folder, arguments)
    return figures | {
        "BayesX: sweeps, s, worst ESS": f"{sweeps}, {seconds}, {ess}",
        "BayesX worst ESS per second": f"{ess / seconds:.2f}",
        "worst ESS per second, over BayesX": f"{rate * seconds / ess:.0f}x",
        "the same with 1,000 draws, over BayesX": f"{short_rate * seconds / ess:.0f}x",
        "iwls time per sweep, over BayesX": f"{iwls_sweep * sweeps / seconds:.2f}x",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", type=Path, required=True)
    parser.add_argument("--bayesx", type=Path, help="its binary; without it there are no ratios")
    parser.add_argument("--longer", type=int, default=1, help="multiplies BayesX's sweeps")
    parser.add_argument("--only", choices=list(LENGTHS), action="append")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        make_workloads(arguments.workloads, folder)
        # Fills numba's cache, as the first fit after an installation does.
        fit_one_chain(folder / "patents.toml", folder / "first.nc", 20, "--warmup", 20)
        for name in arguments.only or LENGTHS:
            show({name: compare(name, folder, arguments)})


if __name__ == "__main__":
    main()
