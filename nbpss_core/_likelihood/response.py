"""What was observed, as arrays."""

from collections.abc import Mapping

import attrs
import numpy as np

from nbpss_core._arrays import Floats


@attrs.frozen(eq=False)
class Response:
    """Responses by rows (and columns, if several), a family's known columns, and row weights."""

    y: Floats
    known: Mapping[str, Floats] = attrs.field(factory=dict)
    weights: Floats | None = None

    def counted(self) -> "Response":
        """Without the rows of weight zero."""
        if self.weights is None:
            return self
        rows = self.weights > 0
        known = {name: column[rows] for name, column in self.known.items()}
        return Response(self.y[rows], known, self.weights[rows])

    def spread(self, column: int) -> float:
        y = self.counted().y
        return float(np.std(y.reshape(len(y), -1)[:, column], ddof=1))
