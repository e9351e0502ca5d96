"""The simulation study of Klein et al., section 5.1, for both spline constraints.

Every data set is fitted with the default prior under each constraint, and by the oracle. It also
gets one other point of the alpha and c grid, in rotation, or all of them with --whole-grid.
"""

import itertools
from collections.abc import Iterator

from studies.running import Record, publish, run_tasks, study_parser
from studies.simulation_model import RESPONSES, WEIGHTS, run_fit
from studies.simulation_results import DEFAULT_PRIOR, plot, summarise, tables

_GRID = [
    point for point in itertools.product((0.05, 0.1, 0.2), (0.1, 0.2)) if point != DEFAULT_PRIOR
]


def tasks(replications: int, whole_grid: bool, map_path: str | None) -> Iterator[Record]:
    for replication in range(replications):
        settings = itertools.product((0.0, 0.7), (False, True), WEIGHTS, (0, 1), RESPONSES)
        for turn, (correlation, spatial, sparsity, size, response) in enumerate(
            settings, replication
        ):
            scenario = {
                "response": response,
                "rows": RESPONSES[response][1][size],
                "sparsity": sparsity,
                "correlation": correlation,
                "spatial": spatial,
                "replication": replication,
                "map": map_path,
            }
            fits = [(name, DEFAULT_PRIOR) for name in ("oracle", "kernel", "data")]
            fits += [
                ("kernel", point) for point in (_GRID if whole_grid else [_GRID[turn % len(_GRID)]])
            ]
            for name, (alpha, c) in fits:
                yield {**scenario, "fit": name, "alpha": alpha, "c": c}


def main() -> None:
    parser = study_parser(__doc__, "simulation", replications=5)
    parser.add_argument("--whole-grid", action="store_true", help="all priors for every data set")
    parser.add_argument("--map", help="a map with boundaries; by default a lattice of 324 regions")
    arguments = parser.parse_args()
    wanted = list(tasks(arguments.replications, arguments.whole_grid, arguments.map))
    fits, effects = summarise(run_tasks(run_fit, wanted, arguments))
    fits.to_csv(arguments.out / "fits.csv", index=False)
    publish(tables(fits, effects), arguments.out)
    plot(fits, arguments.out / "simulation.png")


if __name__ == "__main__":
    main()
