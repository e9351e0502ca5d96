"""Worst ESS per second on three workloads, over an earlier commit or BayesX in the same run.

Needs two idle cores.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks import workloads
from benchmarks.bayesx import against_bayesx
from benchmarks.measures import (
    fill_cache,
    fit_by_default,
    fit_one_chain,
    measured,
    posterior,
    show,
    worst_ess,
    worst_rhat,
)

DRAWS = {"patents": 40_000, "nutrition": 10_000, "houses": 6_000}


def export(revision: str, folder: Path) -> dict[str, str]:
    """The environment in which Python imports nbpss as it was at a commit."""
    archive, source = folder / "baseline.zip", folder / "baseline"
    measured(["git", "archive", "--output", archive, revision], 1, Path(__file__).parents[1])
    shutil.unpack_archive(archive, source)
    paths = filter(None, [str(source), os.environ.get("PYTHONPATH")])
    environment = {"PYTHONPATH": os.pathsep.join(paths)}
    probe = [sys.executable, "-P", "-c", "import nbpss_core; print(nbpss_core.__file__)"]
    found = Path(measured(probe, 1, environment=environment)[1].splitlines()[-1])
    if not found.is_relative_to(source):
        sys.exit(f"Python imports {found}, and not the source of {revision}.")
    return environment


def compilation_seconds(folder: Path) -> float:
    """A small fit from an empty cache, less the same fit again."""
    model = workloads.groups(folder, 0.0004)
    empty = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return fill_cache(model, empty).seconds - fill_cache(model, empty).seconds


def long_chain(
    model: Path, draws: int, environment: Mapping[str, str] | None = None
) -> tuple[float, str]:
    """The worst ESS per second of the whole process, and what it is made of."""
    fill_cache(model, environment)
    seconds = fit_one_chain(model, draws, environment=environment).seconds
    ess = worst_ess(posterior(model))
    return ess / seconds, f"{draws:,}, {seconds:.1f}, {ess:,.0f}"


def compare(
    model: Path, baseline: Mapping[str, str] | None, arguments: argparse.Namespace
) -> dict[str, str]:
    draws = round(DRAWS[model.stem] * arguments.length)
    rate, parts = long_chain(model, draws)
    figures = {"Draws, seconds, worst ESS": parts, "Worst ESS per second": f"{rate:.0f}"}
    if baseline:
        earlier, parts = long_chain(model, draws, baseline)
        figures[f"{arguments.baseline}: draws, seconds, worst ESS"] = parts
        figures[f"Worst ESS per second, over {arguments.baseline}"] = f"{rate / earlier:.2f}"
    if arguments.bayesx:
        figures |= against_bayesx(model, rate, arguments)
    if "default-fit" not in arguments.skip:
        usage = fit_by_default(model)
        figures["Default fit on two cores, seconds"] = f"{usage.seconds:.1f}"
        figures["Its largest R-hat"] = f"{worst_rhat(posterior(model)):.3f}"
        figures["Its peak memory per process, GB"] = f"{usage.gigabytes:.2f}"
    return figures


def _model(name: str, folder: Path, arguments: argparse.Namespace) -> Path | None:
    if arguments.workloads:
        return folder / f"{name}.toml"
    if name in workloads.SIMULATED:
        return workloads.SIMULATED[name](folder, arguments.size)
    return workloads.patents(folder, arguments.patents) if arguments.patents else None


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--patents", type=Path, metavar="FILE", help="the patent data, as CSV")
    add("--baseline", metavar="REVISION", help="a commit of this repository to compare with")
    add("--length", type=float, default=1.0, help="multiplies the draws of the long chains")
    add("--size", type=float, default=1.0, help="multiplies the simulated rows")
    add("--only", choices=list(DRAWS), action="append", help="all by default")
    add("--skip", choices=["compilation", "default-fit"], action="append", default=[])
    add = parser.add_argument_group("against BayesX").add_argument
    add("--bayesx", type=Path, help="its binary")
    add(
        "--workloads",
        type=Path,
        metavar="FOLDER",
        help="holds make.py and bayesx_programs.py, which write the data and models for both "
        "programs, and bayesx_ess.py, which reads BayesX's results",
    )
    add("--longer", type=int, default=1, help="multiplies BayesX's sweeps")
    arguments = parser.parse_args()
    if arguments.bayesx and not arguments.workloads:
        parser.error("--bayesx needs --workloads, the folder that writes its programs")
    if arguments.patents and not arguments.patents.is_file():
        parser.error(f"there is no file {arguments.patents}")
    return arguments


def main() -> None:
    arguments, columns = _arguments(), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        baseline = export(arguments.baseline, folder) if arguments.baseline else None
        if arguments.workloads:
            subprocess.run([sys.executable, arguments.workloads / "make.py", folder], check=True)
        for name in arguments.only or DRAWS:
            if model := _model(name, folder, arguments):
                columns[name] = compare(model, baseline, arguments)
                print(f"{name}: {columns[name]}", file=sys.stderr, flush=True)
            else:
                print("Skipping patents: give their data with --patents FILE.", file=sys.stderr)
        if columns:
            show(columns)
        if "compilation" not in arguments.skip:
            print(f"Compiling from an empty cache takes {compilation_seconds(folder):.0f} s.")


if __name__ == "__main__":
    main()
