"""House prices in districts, as a multilevel location-scale model, after Klein et al.

The data are SIMULATED, as the paper's German prices are not public. They describe no market.
"""

import argparse

import numpy as np
import pandas as pd

import nbpss_core as nb
from nbpss_effects import MRF, Multilevel

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rows", type=int, default=40_000)
parser.add_argument("--draws", type=int, default=1000, help="kept per chain")
arguments = parser.parse_args()

rng, rows = np.random.default_rng(1), arguments.rows
# The map is a board of twenty by twenty districts.
borders = [(i, i + 1) for i in range(400) if i % 20 < 19] + [(i, i + 20) for i in range(380)]
district = rng.integers(400, size=rows)
north, east = np.divmod(district, 20)
houses = pd.DataFrame(
    {
        "district": district,
        "built": rng.integers(1900, 2010, rows),
        "living_area": rng.integers(60, 300, rows),
        "plot_area": rng.integers(150, 1500, rows),
        "district_rating": rng.normal(5, 1, 400)[district],
        "district_age": rng.normal(45, 8, 400)[district],
    }
)

level = 250 * (houses["district_rating"] - 5) + 300 * np.sin(north / 3) * np.cos(east / 4)
level += rng.normal(0, 60, 400)[district]
mean = 2400 + 0.12 * (houses["built"] - 1940) ** 2 - 3 * houses["living_area"] + level
log_variance = 11.5 + 0.005 * (houses["living_area"] - 180) + 0.5 * np.sin(east / 3)
houses["price"] = rng.normal(mean, np.exp(log_variance / 2))
truth = {
    "mu": "a curve in built, lines in living_area and district_rating, the map",
    "sigma2": "a line in living_area, the map",
}

level_two = ["s(district_rating) + s(district_age)", MRF("district", graph=borders)]
candidates = ["s(built) + s(living_area) + s(plot_area)", Multilevel("district", level_two)]
model = nb.Model("price", "gaussian_var", dict.fromkeys(truth, candidates))
inclusion = model.fit(houses, draws=arguments.draws, warmup=arguments.draws // 2).inclusion()

print(f"Inclusion probabilities for {rows:,} simulated houses\n")
table = inclusion.pivot(index=["term", "component"], columns="parameter", values="probability")
print(table.round(2).to_string(), "\n\nThe simulation put in:")
print(*(f"  {parameter}: {effects}" for parameter, effects in truth.items()), sep="\n")
