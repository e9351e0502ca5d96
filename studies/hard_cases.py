"""Where the quadratic is poor: the default fit against a long run of the paper's sampler.

Each case gets four iwls chains, of 5,000 sweeps for each replication.
"""

import warnings

import numpy as np
import pandas as pd

import nbpss_core as nb
from studies.hard_models import CASES
from studies.running import Record, publish, run_tasks, study_parser


def run_case(task: Record) -> Record:
    model, data = CASES[task["case"]](np.random.default_rng(1))
    with warnings.catch_warnings(action="ignore", category=nb.NbpssWarning):
        fit = model.fit(data, jobs=1, progress=False, **task["sampling"])
    return {"inclusion": fit.inclusion().to_dict("list"), "warnings": fit.warnings}


def main() -> None:
    parser = study_parser(__doc__, "hard_cases", replications=1)
    parser.add_argument("--case", choices=list(CASES), action="append", help="all by default")
    arguments = parser.parse_args()
    size, cases = arguments.replications, arguments.case or CASES
    long = {"sampler": "iwls", "chains": 4, "warmup": 500 * size, "draws": 900, "thin": 5 * size}
    tasks = [{"case": case, "sampling": sampling} for case in cases for sampling in ({}, long)]
    records, rows = run_tasks(run_case, tasks, arguments), []
    for default, paper in zip(records[::2], records[1::2], strict=False):
        ours, theirs = (pd.DataFrame(record["inclusion"]) for record in (default, paper))
        difference = (ours["probability"] - theirs["probability"]).abs()
        undecided = ours["probability"].between(0.02, 0.98)
        errors = np.hypot(ours["mcse"], theirs["mcse"])
        rows.append(
            {
                "case": default["case"].replace("_", " "),
                "worst ESS": f"{ours['ess'][undecided].min():.0f}",
                "worst ESS of iwls": f"{theirs['ess'][undecided].min():.0f}",
                "largest difference": f"{difference.max():.3f}",
                "in Monte Carlo errors": f"{(difference / errors)[undecided].max():.1f}",
                "warns": "yes" if default["warnings"] else "no",
            }
        )
    publish({"Hard cases": pd.DataFrame(rows)}, arguments.out)


if __name__ == "__main__":
    main()
