"""Stunting and wasting as one bivariate normal response, after Klein et al.

The data are SIMULATED, as the paper's survey of Nigeria is not public. They describe nobody.
"""

import argparse

import numpy as np
import pandas as pd

import nbpss_core as nb
from nbpss_effects import MRF

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rows", type=int, default=20_000)
parser.add_argument("--draws", type=int, default=1000, help="kept per chain")
arguments = parser.parse_args()

rng, rows = np.random.default_rng(1), arguments.rows
children = pd.DataFrame(
    {
        "age": rng.integers(60, size=rows),
        "mother_bmi": rng.normal(23, 3, rows).round(1),
        "sex": rng.choice(["boy", "girl"], rows),
        "electricity": rng.choice(["no", "yes"], rows),
        "region": rng.integers(36, size=rows),
    }
)
# The map is a six by six board.
borders = [(i, i + 1) for i in range(36) if i % 6 < 5] + [(i, i + 6) for i in range(30)]
north, east = np.divmod(children["region"], 6)

mu1 = -1.2 * np.sin(children["age"] / 22) + 0.6 * (children["electricity"] == "yes") - 0.15 * north
mu2 = 0.1 * (children["mother_bmi"] - 23)
sigma1 = np.exp(0.3 * np.cos(children["age"] / 8))
rho = 0.4 * np.sin(east)
first, second = rng.normal(size=(2, rows))
children["stunting"] = mu1 + sigma1 * first
children["wasting"] = mu2 + rho * first + np.sqrt(1 - rho**2) * second
truth = {
    "mu1": "a curve in age, electricity, region",
    "mu2": "a line in mother_bmi",
    "sigma1": "a curve in age",
    "sigma2": "nothing",
    "rho": "region",
}

candidates = ["s(age) + s(mother_bmi) + sex + electricity", MRF("region", graph=borders)]
model = nb.Model(["stunting", "wasting"], "bivariate_normal", dict.fromkeys(truth, candidates))
inclusion = model.fit(children, draws=arguments.draws, warmup=arguments.draws // 2).inclusion()

print(f"Inclusion probabilities for {rows:,} simulated children\n")
table = inclusion.pivot(index=["term", "component"], columns="parameter", values="probability")
print(table[list(truth)].round(2).to_string(), "\n\nThe simulation put in:")
print(*(f"  {parameter}: {effects}" for parameter, effects in truth.items()), sep="\n")
