"""Proper scores of the posterior predictive distribution, row by row."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._compare.predictive import censored_rows, log_mean_exp, predictive_chunks
from nbpss_core._compare.rows import CountedRows
from nbpss_core._likelihood.response import Response
from nbpss_core._plugin.family import Family, response_count

if TYPE_CHECKING:
    from nbpss_core._results.fit import Fit

# The scores that need the whole distribution cost some fifty evaluations for each row and draw.
_DRAWS_FOR_DISTRIBUTIONS = 250
LOWER_IS_BETTER = ("crps",)


def applicable_scores(family: Family, response: Response) -> list[str]:
    """Only the log score is defined for a vector, or for a response that is merely a bound."""
    if response_count(family) > 1 or censored_rows(family, response).any():
        return ["log"]
    return ["log", *(["quadratic", "spherical"] if family.support == "count" else []), "crps"]


def score_rows(fit: Fit, rows: CountedRows, names: list[str], spread: float) -> dict[str, Floats]:
    """The named scores, without weights. Those that cannot be computed are left out."""
    chunks = predictive_chunks(fit, rows, None)
    scores = {"log": np.concatenate([log_mean_exp(chunk.observed()) for chunk in chunks])}
    if names != ["log"]:
        scores |= _distribution_scores(fit, rows, spread)
    return {name: scores[name] for name in names if name in scores}


def _distribution_scores(fit: Fit, rows: CountedRows, spread: float) -> dict[str, Floats]:
    pieces = []
    for chunk in predictive_chunks(fit, rows, _DRAWS_FOR_DISTRIBUTIONS):
        found = chunk.integrals(spread)
        if found is None:
            return {}
        pieces.append([found.crps, found.squares, log_mean_exp(chunk.observed())])
    crps, squares, log_density = np.hstack(pieces)
    if fit._structure.specification.family.support != "count":
        return {"crps": crps}
    p = np.exp(log_density)
    return {"quadratic": 2 * p - squares - 1, "spherical": p / np.sqrt(squares), "crps": crps}
