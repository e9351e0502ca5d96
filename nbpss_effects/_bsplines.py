"""B-splines on equidistant knots, and their difference penalties.

The recurrence is written out because scipy.interpolate takes longer to import than a small model
takes to build.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import attrs
import numpy as np
from scipy import sparse

from nbpss_core import InputError, NbpssWarning
from nbpss_effects._coding import varying_numbers
from nbpss_effects._designs import distinct
from nbpss_effects._types import Floats, Ints

if TYPE_CHECKING:
    from nbpss_core import Table

MOST_DEGREE = 10
MOST_ORDER = 6
_MARGIN = 0.01
_FEW_VALUES = 5
_WORST_CONDITION = 1e11


@attrs.frozen
class Splines:
    """The B-splines of `degree` on `knots` knots from `start` to `stop`.

    Beyond the knots they go on as straight lines, or repeat if they are cyclic.
    """

    start: float
    stop: float
    knots: int
    degree: int
    cyclic: bool = False

    @classmethod
    def around(cls, low: float, high: float, knots: int, degree: int) -> Splines:
        margin = _MARGIN * (high - low)
        return cls(low - margin, high + margin, knots, degree)

    @property
    def size(self) -> int:
        return self.knots - 1 + (0 if self.cyclic else self.degree)

    def basis(self, values: Floats) -> sparse.csr_array:
        """Each spline at each value, as values by splines."""
        intervals, width = self.knots - 1, self.degree + 1
        place = (values - self.start) / (self.stop - self.start) * intervals
        if self.cyclic:
            place %= intervals
        inside = place.clip(0, intervals)
        interval = np.minimum(inside.astype(np.int32), intervals - 1)
        weights = _weights(inside - interval, self.degree)
        beyond = np.flatnonzero(place != inside)
        if self.degree:
            slopes = _slopes((inside - interval)[beyond], self.degree)
            weights[beyond] += (place - inside)[beyond, None] * slopes
        columns = (interval[:, None] + np.arange(width, dtype=np.int32)) % self.size
        starts = np.arange(0, weights.size + 1, width, dtype=np.int32)
        basis = sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(values), self.size)
        )
        basis.sum_duplicates()
        return basis

    def penalty(self, order: int) -> Floats:
        """The sum of squared differences of that order, around the circle if cyclic."""
        rows = np.arange(self.size + (order if self.cyclic else 0)) % self.size
        differences = np.diff(np.eye(self.size)[rows], order, axis=0)
        return differences.T @ differences

    def kernel(self, order: int) -> Floats:
        """Orthonormal columns that the penalty ignores: polynomials of rising degree."""
        powers = np.vander(np.linspace(-1, 1, self.size), 1 if self.cyclic else order, True)
        return orthonormal(powers)[0]

    def warn_beyond(self, values: Floats, column: str) -> None:
        if not self.cyclic and ((values < self.start) | (values > self.stop)).any():
            # No counts in the text, so that the chunks of one prediction give the same warning.
            warnings.warn(
                f"Column {column!r} has values outside the range of its spline, {self.start:.6g} "
                f"to {self.stop:.6g}. The effect is extended linearly there, which the data do "
                "not vouch for.",
                NbpssWarning,
                stacklevel=2,
            )


def orthonormal(matrix: Floats) -> tuple[Floats, Floats]:
    """The QR decomposition with a positive diagonal, which is the same on every platform."""
    q, r = np.linalg.qr(matrix)
    signs = np.where(np.diag(r) < 0, -1.0, 1.0)
    return q * signs, r * signs[:, None]


def check_knots(term: str, knots: int, degree: int, order: int, cyclic: bool = False) -> None:
    """Refuses knots too few to leave anything to penalise, or too many for float64."""
    fewest = max(order, degree) + 2 if cyclic else order - degree + 2
    # The penalty's condition number is about (knots / pi)^(2 order).
    most = int(np.pi * _WORST_CONDITION ** (0.5 / order))
    if not fewest <= knots <= most:
        bound = f"at least {fewest}" if knots < fewest else f"at most {most}"
        raise InputError(
            f"{term} of degree {degree} and order {order} takes {bound} knots, not {knots}. "
            "Change knots, or lower the order."
        )


def smoothable_values(data: Table, column: str, order: int) -> tuple[Floats, Ints]:
    """The distinct values of a column and their index, if they are enough for a curve."""
    values, index = distinct(varying_numbers(data, column))
    needed = max(3, order + 1)
    if len(values) < needed:
        instead = column if len(values) == 2 else f"factor({column}), or lower the order"
        raise InputError(
            f"Column {column!r} has only {len(values)} distinct values, and a smooth needs at "
            f"least {needed}. In its place write {instead}."
        )
    if len(values) < _FEW_VALUES:
        warnings.warn(
            f"Column {column!r} has only {len(values)} distinct values, so the shape of its "
            f"smooth between them comes from the prior alone. Consider factor({column}).",
            NbpssWarning,
            stacklevel=2,
        )
    return values, index


def _weights(offset: Floats, degree: int) -> Floats:
    """The degree + 1 splines that are not zero at each offset within a knot interval."""
    weights = np.zeros((degree + 1, len(offset)))
    weights[0] = 1
    for d in range(1, degree + 1):
        for j in range(d, 0, -1):
            weights[j] = ((offset + d - j) * weights[j - 1] + (j + 1 - offset) * weights[j]) / d
        weights[0] *= (1 - offset) / d
    return weights.T.copy()


def _slopes(offset: Floats, degree: int) -> Floats:
    return -np.diff(_weights(offset, degree - 1), axis=1, prepend=0, append=0)
