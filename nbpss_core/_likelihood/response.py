"""What was observed, as arrays."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from nbpss_core._arrays import Floats


def snapped(values: Floats) -> Floats:
    """Values within rounding of a whole number become it, as in 13 / 22 * 22."""
    whole = np.rint(values) + 0.0
    # Wide enough for a share that was kept in single precision.
    near = np.abs(values - whole) <= np.clip(2e-7 * np.abs(whole), 1e-9, 1e-3)
    return np.where(near, whole, values)


@attrs.frozen(eq=False)
class Response:
    """Responses by rows (and columns, if several), a family's known columns, and row weights."""

    y: Floats
    known: Mapping[str, Floats] = attrs.field(factory=dict)
    weights: Floats | None = None

    def take(self, rows: Any) -> "Response":
        known = {name: column[rows] for name, column in self.known.items()}
        return Response(self.y[rows], known, None if self.weights is None else self.weights[rows])

    def counted(self) -> "Response":
        """Without the rows of weight zero."""
        return self if self.weights is None else self.take(self.weights > 0)

    def spread(self, column: int) -> float:
        y = self.counted().y
        return float(np.std(y.reshape(len(y), -1)[:, column], ddof=1))
