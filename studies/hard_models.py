"""Models and data whose posteriors are far from quadratic."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

import nbpss_core as nb
from nbpss_effects import MRF
from studies.maps import lattice

Case = tuple[nb.Model, dict[str, Any]]


def many_smooths(rng: Generator, family: str = "gaussian") -> Case:
    x = rng.uniform(-2, 2, (16, 200))
    eta = 0.5 * x[0] + np.sin(2 * x[1]) + 0.3 * x[2] ** 2 - 0.2 * x[3] + 0.3 * np.sin(3 * x[4])
    data = {f"x{j}": column for j, column in enumerate(x)}
    formula = " + ".join(f"s({name})" for name in data)
    if family == "poisson":
        return nb.Model("y", family, {"lambda": formula}), {
            **data,
            "y": rng.poisson(np.exp(eta / 2)),
        }
    return nb.Model("y", family, {"mu": formula}), {**data, "y": rng.normal(eta, 0.7)}


def many_smooths_of_counts(rng: Generator) -> Case:
    return many_smooths(rng, "poisson")


def small_groups(rng: Generator, spread: float = 0.7) -> Case:
    group = np.repeat(np.arange(400), rng.integers(2, 4, 400))
    x, z = rng.normal(size=(2, len(group)))
    y = rng.poisson(np.exp(-0.2 + 0.12 * x + rng.normal(0, spread, 400)[group]))
    return nb.Model("y", "poisson", {"lambda": "s(x) + z + re(g)"}), {
        "y": y,
        "x": x,
        "z": z,
        "g": group,
    }


def small_groups_that_barely_differ(rng: Generator) -> Case:
    return small_groups(rng, 0.12)


def map_of_few_counts(rng: Generator) -> Case:
    row, column = np.divmod(np.arange(400), 20)
    x, z = rng.normal(size=(2, 400))
    y = rng.poisson(np.exp(0.15 * x + np.sin(row / 3) * np.cos(column / 4)))
    terms: list[str | nb.Effect] = ["s(x) + z", MRF("region", graph=lattice(20))]
    return nb.Model("y", "poisson", {"lambda": terms}), {
        "y": y,
        "x": x,
        "z": z,
        "region": np.arange(400),
    }


def zip_without_excess_zeros(rng: Generator) -> Case:
    x, z = rng.normal(size=(2, 800))
    y = rng.poisson(np.exp(0.7 + 0.4 * np.sin(2 * x) + 0.06 * z))
    return nb.Model("y", "zip", {"lambda": "s(x) + z", "pi": "s(x) + z"}), {"y": y, "x": x, "z": z}


def strong_heteroscedasticity(rng: Generator) -> Case:
    x, z, w = rng.uniform(-2, 2, (3, 400))
    y = rng.normal(np.sin(2 * x) + 0.2 * z, np.exp(1.5 * x + 0.5 * np.sin(2 * z)))
    formula = "s(x) + s(z) + w"
    return nb.Model("y", "gaussian", {"mu": formula, "sigma": formula}), {
        "y": y,
        "x": x,
        "z": z,
        "w": w,
    }


def nearly_collinear(rng: Generator) -> Case:
    x, z = rng.normal(size=(2, 500))
    twin, triplet = x + rng.normal(0, 0.01, (2, 500))
    y = rng.poisson(np.exp(0.5 + 0.5 * x + 0.2 * np.sin(2 * x)))
    data = {"y": y, "x": x, "twin": twin, "triplet": triplet, "z": z}
    return nb.Model("y", "poisson", {"lambda": "s(x) + s(twin) + triplet + z"}), data


def huge_effect(rng: Generator) -> Case:
    x, z, w = rng.uniform(-2, 2, (3, 500))
    y = rng.normal(10 * np.sin(2 * x) + 10 * z + 0.02 * w, 0.3)
    # The effects of x and z reach about one standard deviation of y, a thousand times c.
    model = nb.Model("y", "gaussian", {"mu": "s(x) + s(z) + s(w)"}, prior={"c": 0.001})
    return model, {"y": y, "x": x, "z": z, "w": w}


def separation(rng: Generator) -> Case:
    x, z = rng.normal(size=(2, 300))
    rare = np.arange(300) < 15
    y = (rng.logistic(size=300) < 0.5 * x) & ~rare
    data = {"y": y.astype(int), "x": x, "z": z, "rare": rare.astype(int)}
    return nb.Model("y", "binomial", {"p": "s(x) + z + rare"}), data


CASES: dict[str, Callable[[Generator], Case]] = {
    case.__name__: case
    for case in (
        many_smooths,
        many_smooths_of_counts,
        small_groups,
        small_groups_that_barely_differ,
        map_of_few_counts,
        zip_without_excess_zeros,
        strong_heteroscedasticity,
        nearly_collinear,
        huge_effect,
        separation,
    )
}
