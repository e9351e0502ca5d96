"""What scores and residuals need of a whole distribution, from its log-density alone.

The nodes follow the mass, so that counts in the billions cost little more than counts near zero.
"""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from nbpss_core._arrays import Floats, Ints
from nbpss_core._assessment.mesh import LogDensity, Mesh

_FIRST_COUNTS = np.r_[np.arange(16.0), 2.0 ** np.arange(4, 53, 2)]
_FIRST_STEPS = np.r_[0.0, np.outer([-1, 1], 4.0 ** np.arange(-4, 13)).ravel()]


@attrs.frozen
class Accuracy:
    most_nodes: int
    cell_error: float
    missing_mass: float


FINE = Accuracy(16_384, 2e-6, 1e-3)
# For a density that is itself a costly approximation, whose noise must not be taken for detail.
ROUGH = Accuracy(640, 1e-4, 0.05)


@attrs.frozen
class _Scale:
    """A map from the real line, within `limits`, onto a continuous support."""

    to_support: Callable[[Floats], Floats]
    from_support: Callable[[Floats], Floats]
    log_slope: Callable[[Floats], Floats]
    limits: tuple[float, float]


_LINE = _Scale(np.asarray, np.asarray, np.zeros_like, (-np.inf, np.inf))
_LOG = _Scale(np.exp, np.log, np.asarray, (-600.0, 600.0))
_LOGIT = _Scale(
    special.expit, special.logit, lambda u: special.log_expit(u) + special.log_expit(-u), (-600, 36)
)
_SCALES = {"positive": _LOG, "nonnegative": _LOG, "unit_interval": _LOGIT}


@attrs.frozen(eq=False)
class Integrals:
    """For each row: P(Y < y), P(Y <= y), the CRPS at y, and for counts the sum of p(k)^2."""

    below: Floats
    at_most: Floats
    crps: Floats
    squares: Floats


def integrate(
    log_density: LogDensity, y: Floats, support: str, spread: float, accuracy: Accuracy = FINE
) -> Integrals | None:
    """None if the mass of a row cannot be found. `spread` is a rough unit of a real y."""
    scale, discrete = _SCALES.get(support, _LINE), support == "count"

    def on_the_line(rows: Ints, nodes: Floats) -> Floats:
        return log_density(rows, scale.to_support(nodes)) + scale.log_slope(nodes)

    with np.errstate(all="ignore"):
        observed = np.clip(scale.from_support(y), *scale.limits)[:, None]
        if discrete:
            nodes = np.hstack([np.tile(_FIRST_COUNTS, (len(y), 1)), observed, observed + 1])
        else:
            centre = np.where(y[:, None] == 0, 0.0, observed)
            steps = _FIRST_STEPS * (spread if support == "real" else 1.0)
            nodes = np.hstack([np.clip(centre + steps, *scale.limits), observed])
        at_zero = np.zeros(len(y))
        if support == "nonnegative":
            at_zero = np.nan_to_num(np.exp(log_density(np.arange(len(y)), at_zero)), posinf=0.0)
        mesh = Mesh.at(nodes, on_the_line, discrete=discrete)
        found = _find_mass(mesh, on_the_line, at_zero, accuracy)
        return None if found is None else _integrals(*found, y, observed, scale)


def _find_mass(
    mesh: Mesh, log_density: LogDensity, at_zero: Floats, accuracy: Accuracy
) -> tuple[Mesh, Floats] | None:
    """A mesh that holds all the mass, and the probability of a zero that the mesh leaves out."""
    while mesh.nodes.shape[1] <= accuracy.most_nodes:
        new = mesh.midpoints(mesh.rough_cells(accuracy.cell_error))
        if np.isnan(new).all():
            fine = mesh.interpolated()
            missing = 1 - fine.cell_sums(fine.logs).sum(axis=1)
            # The density at zero is a probability if it is what the rest falls short of one.
            atom = np.where(np.abs(missing - at_zero) < np.abs(missing), at_zero, 0.0)
            lacking = ~(np.abs(missing - atom) < accuracy.missing_mass)
            if not lacking.any():
                return fine, atom
            suspect = mesh.gaps() | mesh.rough_cells(accuracy.cell_error / 100)
            new = mesh.midpoints(suspect & lacking[:, None])
            if np.isnan(new[lacking]).all(axis=1).any():
                return None
        mesh = mesh.with_nodes(new, log_density)
    return None


def _integrals(mesh: Mesh, atom: Floats, y: Floats, observed: Floats, scale: _Scale) -> Integrals:
    masses = mesh.cell_sums(mesh.logs)
    total = masses.sum(axis=1) + atom
    masses /= total[:, None]
    # Each tail is summed from its own end, as 1 - F would lose the upper one to rounding.
    below = np.hstack([(atom / total)[:, None], masses]).cumsum(axis=1)
    from_here = np.pad(masses[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    slopes = scale.log_slope(mesh.nodes)
    left, right = (mesh.cell_sums(2 * np.log(tail) + slopes) for tail in (below, from_here))
    crps = np.where(mesh.nodes[:, :-1] < observed, left, right).sum(axis=1)

    def at(values: Floats, node: Floats) -> Floats:
        return values[np.arange(len(y)), (mesh.nodes >= node).argmax(axis=1)]

    under = at(below, observed)
    if not mesh.discrete:
        return Integrals(np.where((y == 0) & (atom > 0), 0.0, under), under, crps, np.zeros(len(y)))
    crps += under**2 - at(from_here, observed) ** 2
    squares = mesh.cell_sums(2 * mesh.logs).sum(axis=1)
    return Integrals(under, at(below, observed + 1), crps, squares)
