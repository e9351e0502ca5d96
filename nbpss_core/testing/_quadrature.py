"""Midpoint rules that cover each support, far into the tails."""

import attrs
import numpy as np
from scipy import special

from nbpss_core._arrays import Floats

MOST_RESPONSES = 2
# By the number of responses: the cells on an axis, and how far log|y| or logit(y) reaches.
_CELLS, _COUNTS, _REACH = {1: 30_000, 2: 400}, {1: 5_000, 2: 300}, {1: 60.0, 2: 12.0}
_LARGEST_LOGIT = 36.0


@attrs.frozen(eq=False)
class Axis:
    """Cell i has the width `widths[i]`, holds `nodes[i]`, and ends with `ends[i]`."""

    nodes: Floats
    widths: Floats
    ends: Floats

    def with_atom_at_zero(self) -> "Axis":
        return Axis(np.r_[0.0, self.nodes], np.r_[1.0, self.widths], np.r_[0.0, self.ends])


def axis_of(support: str, responses: int) -> Axis:
    if support == "count":
        counts = np.arange(_COUNTS[responses], dtype=np.float64)
        return Axis(counts, np.ones(len(counts)), counts)
    reach = min(_REACH[responses], _LARGEST_LOGIT if support == "unit_interval" else np.inf)
    last = reach if support == "real" else np.arcsinh(reach)
    edges, step = np.linspace(-last, last, _CELLS[responses] + 1, retstep=True)
    middles = edges[1:] - step / 2
    nodes, widths, ends = np.sinh(middles), step * np.cosh(middles), np.sinh(edges[1:])
    if support == "real":
        return Axis(nodes, widths, ends)
    if support == "unit_interval":
        slope = special.expit(nodes) * special.expit(-nodes)
        return Axis(special.expit(nodes), widths * slope, special.expit(ends))
    return Axis(np.exp(nodes), widths * np.exp(nodes), np.exp(ends))


@attrs.frozen(eq=False)
class Grid:
    """The product of an axis for each response, with its cells in a row."""

    axis: Axis
    responses: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.axis.nodes),) * self.responses

    def points(self) -> Floats:
        if self.responses == 1:
            return self.axis.nodes
        return np.stack(np.meshgrid(self.axis.nodes, self.axis.nodes, indexing="ij"), -1).reshape(
            -1, 2
        )

    def volumes(self) -> Floats:
        widths = self.axis.widths
        return widths if self.responses == 1 else np.outer(widths, widths).ravel()

    def cumulative(self, masses: Floats) -> Floats:
        """The joint distribution function at the end of each cell."""
        total = masses.reshape(self.shape)
        for dimension in range(self.responses):
            total = total.cumsum(axis=dimension)
        return total.ravel()

    def shares(self, draws: Floats) -> Floats:
        """The share of the draws in each cell."""
        cells = np.searchsorted(self.axis.ends, draws.reshape(len(draws), -1).T)
        flat = np.ravel_multi_index(tuple(cells), self.shape, mode="clip")
        return np.bincount(flat, minlength=int(np.prod(self.shape))) / len(draws)
