"""The rows that criteria and scores are taken over."""

import attrs
import numpy as np

from nbpss_core._arrays import Floats, Ints
from nbpss_core._build.response import read_response
from nbpss_core._build.specification import Specification
from nbpss_core._inputs.table import Table
from nbpss_core._likelihood.response import Response


@attrs.frozen(eq=False)
class CountedRows:
    """The rows of positive weight. `positions` are their places among all rows."""

    data: Table
    response: Response
    positions: Ints

    @property
    def weights(self) -> Floats:
        given = self.response.weights
        return np.ones(len(self.positions)) if given is None else given


def counted_rows(specification: Specification, data: Table) -> CountedRows:
    response = read_response(specification, data)
    if response.weights is None or response.weights.all():
        return CountedRows(data, response, np.arange(len(data)))
    positions = np.flatnonzero(response.weights)
    return CountedRows(data.take(positions), response.counted(), positions)


def total_error(values: Floats, weights: Floats) -> float:
    """The standard error of a weighted sum over rows, with the weights as frequencies."""
    with np.errstate(invalid="ignore"):
        return float(np.sqrt(weights @ (values - np.average(values, weights=weights)) ** 2))
