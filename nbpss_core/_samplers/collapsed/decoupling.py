"""Finding the directions of a part that hardly depend on the others.

The wiggliest directions of a smooth are held by its prior, whatever the other blocks do. The
quadratic keeps only their own curvature, which takes them out of the cubic algebra. Such a
direction is *lone*, and the others are *coupled*.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from nbpss_core._arrays import Floats
from nbpss_core._linalg.side_by_side import block_diagonal
from nbpss_core._samplers.coordinates import Coordinates

# The variance that this may add to a log acceptance ratio, in a part of up to so many coordinates.
# A larger part saves more, and may pay more.
_ALLOWANCE, _SIZE = 0.02, 250


def decouple(coordinates: Coordinates, curvature: Floats, tau2: Floats) -> tuple[Coordinates, int]:
    """Coordinates with the coupled ones first, and their number. `tau2` should be generous."""
    starts, size = coordinates.starts(), coordinates.size
    if size == len(coordinates.members):
        return coordinates, size
    spans = map(slice, starts[:-1], starts[1:])
    rotation = block_diagonal([_principal_axes(curvature[span, span]) for span in spans])
    precision = rotation.T @ (rotation.T @ curvature).T + np.diag(coordinates.precisions(tau2))
    factor, failed = lapack.dpotrf(precision, lower=1)
    if failed:
        return coordinates, size
    # Dropping a direction's cross terms adds about its variance inflation, less 1.
    cost = np.square(lapack.dtrtri(factor, lower=1)[0]).sum(axis=0) * precision.diagonal() - 1.0
    cost[starts[:-1]] = np.inf  # every block keeps its strongest direction
    order = np.argsort(cost)
    lone = np.zeros(size, dtype=bool)
    lone[order] = np.cumsum(cost[order]) <= _ALLOWANCE * max(1.0, size / _SIZE) ** 2
    return coordinates.rotated(rotation, np.argsort(lone, kind="stable")), size - int(lone.sum())


def _principal_axes(curvature: Floats) -> sparse.csr_array:
    return sparse.csr_array(np.linalg.eigh(curvature)[1][:, ::-1])
