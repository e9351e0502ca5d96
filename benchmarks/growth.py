"""How time and memory grow with rows, regions and groups. Needs an idle core."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import workloads
from benchmarks.measures import (
    Usage,
    fill_cache,
    fit_one_chain,
    nbpss_run,
    posterior,
    saved_fit,
    worst_ess,
)
from studies.running import markdown_head, markdown_row

DRAWS, WARMUP = 300, 200


def _report(name: str, usage: Usage, ess: str = "", smaller: Usage | None = None) -> None:
    ratio = f"{usage.seconds / smaller.seconds:.1f}" if smaller else ""
    cells = [name, f"{usage.seconds:.1f}", f"{usage.gigabytes:.2f}", ess, ratio]
    print(markdown_row(cells), flush=True)


def _fit(name: str, model: Path, smaller: Usage | None = None) -> Usage:
    if smaller is None:
        fill_cache(model)
    usage = fit_one_chain(model, DRAWS, "--warmup", WARMUP)
    _report(name, usage, f"{worst_ess(posterior(model)):.0f}", smaller)
    return usage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*workloads.SIMULATED, *workloads.LARGE_EFFECTS]
    parser.add_argument("--only", choices=names, action="append", help="all by default")
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the rows")
    arguments = parser.parse_args()
    print(markdown_head(["Fit", "Seconds", "Peak GB", "Worst ESS", "Time over the smaller fit"]))
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        for name in arguments.only or names:
            if name in workloads.LARGE_EFFECTS:
                _fit(name, workloads.LARGE_EFFECTS[name](Path(small), arguments.size))
                continue
            model = workloads.SIMULATED[name](Path(small), arguments.size)
            grown = workloads.SIMULATED[name](Path(large), 10 * arguments.size)
            _fit(f"{name}, ten times the rows", grown, _fit(name, model))
            if name == "houses":
                rows, out = grown.with_suffix(".csv"), Path(large, "predicted.csv")
                usage = nbpss_run("predict", saved_fit(model), rows, "--out", out)
                _report("predicting those houses", usage)


if __name__ == "__main__":
    main()
