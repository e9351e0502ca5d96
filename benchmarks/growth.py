"""How time and memory grow with rows, regions and groups. Needs Linux and an idle core.

python benchmarks/growth.py --workloads FOLDER
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measures import Usage, fit_one_chain, make_workloads, nbpss_run, posterior, show, worst_ess

DRAWS, WARMUP = 300, 200
SIDE, GROUPS = 142, 50_000


def write_large_effects(folder: Path) -> None:
    """Counts on a lattice of 20,164 regions and in 50,000 groups, three rows to each."""
    rng = np.random.default_rng(1)
    cells = np.arange(SIDE**2).reshape(SIDE, SIDE)
    edges = [(cells[:-1], cells[1:]), (cells[:, :-1], cells[:, 1:])]
    pairs = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in edges])
    pd.DataFrame(pairs, columns=["from", "to"]).to_csv(folder / "edges.csv", index=False)
    terms = {
        "regions": (
            "mrf(g, graph='edges.csv')",
            0.5 * np.sin(cells // SIDE / 10) * np.cos(cells % SIDE / 15),
        ),
        "groups": ("re(g)", rng.normal(0, 0.6, GROUPS)),
    }
    for name, (term, effect) in terms.items():
        g = np.tile(np.arange(effect.size), 3)
        x, z = rng.normal(size=(2, len(g))).round(3)
        y = rng.poisson(np.exp(0.3 * np.sin(x) + effect.ravel()[g]))
        pd.DataFrame({"y": y, "x": x, "z": z, "g": g}).to_csv(folder / f"{name}.csv", index=False)
        (folder / f"{name}.toml").write_text(
            f'data = "{name}.csv"\nfamily = "poisson"\nresponse = "y"\n'
            f'[predictors]\nlambda = "s(x) + z + {term}"\n'
        )


def fit(model: Path) -> tuple[Usage, dict[str, str]]:
    usage = fit_one_chain(model, model.with_suffix(".nc"), DRAWS, "--warmup", WARMUP)
    ess = worst_ess(posterior(model.with_suffix(".nc")))
    return usage, {
        "s": f"{usage.seconds:.1f}",
        "GB": f"{usage.gigabytes:.2f}",
        "worst ESS": f"{ess:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", type=Path, required=True)
    arguments = parser.parse_args()
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "1"), Path(scratch, "10")
        make_workloads(arguments.workloads, small)
        make_workloads(arguments.workloads, large, 10)
        for name in ("nutrition", "houses"):
            base, rows[name] = fit(small / f"{name}.toml")
            grown, figures = fit(large / f"{name}.toml")
            rows[f"{name} x 10"] = figures | {"time ratio": f"{grown.seconds / base.seconds:.1f}x"}
        usage = nbpss_run(
            "predict", small / "houses.nc", large / "houses.csv", "--out", large / "p.csv"
        )
        rows["predict houses x 10"] = {"s": f"{usage.seconds:.1f}", "GB": f"{usage.gigabytes:.2f}"}
        write_large_effects(small)
        for name in ("regions", "groups"):
            rows[name] = fit(small / f"{name}.toml")[1]
    show(rows)


if __name__ == "__main__":
    main()
