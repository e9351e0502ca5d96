"""The predictive CDF at both ends of what is known of each censored or truncated row."""

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._assessment.predictive import Predictive
from nbpss_core._likelihood.spans import SPAN, WINDOW, just_below, opened


def limited_range(chunk: Predictive) -> tuple[Floats, Floats]:
    """The two are equal for an exact response without a point mass."""
    y, known, support = chunk.response.y, chunk.response.known, chunk.specification.family.support
    lower, upper = opened(just_below(y, support), y, support)
    if SPAN[0] in known:
        exact = np.isnan(known[SPAN[0]])
        lower, upper = np.where(exact, [lower, upper], [known[name] for name in SPAN])
    return _cdf(chunk, lower), _cdf(chunk, upper)


def _cdf(chunk: Predictive, at: Floats) -> Floats:
    """It is the likelihood that a row would have if it were censored on the left there."""
    known = chunk.response.known
    floor = known.get(WINDOW[0], np.full(len(at), -np.inf))
    found = (at > floor).astype(np.float64)
    inside = (at > floor) & (at < known.get(WINDOW[1], np.inf))
    if inside.any():
        response = attrs.evolve(chunk.response, known={**known, SPAN[0]: floor, SPAN[1]: at})
        found[inside] = np.exp(attrs.evolve(chunk, response=response).take(inside).log_scores())
    return found
