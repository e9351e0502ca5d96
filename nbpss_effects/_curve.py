"""One penalised curve, split into its unpenalised polynomial and the rest."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from nbpss_core import Block, Coefficients
from nbpss_effects._axis import Axis
from nbpss_effects._bsplines import Splines, orthonormal
from nbpss_effects._coding import standardise
from nbpss_effects._designs import identity
from nbpss_effects._types import Floats, State


@attrs.frozen(eq=False)
class Curve:
    """A curve over the places of `axis`, which are the values that its methods take.

    `coding` standardises the places. `polynomial` holds, where the unpenalised part is more than a
    straight line, the spline coefficients of each of its columns.
    """

    axis: Axis
    splines: Splines
    order: int
    coding: State
    polynomial: Floats | None = None

    @property
    def components(self) -> list[str]:
        unpenalised = self.order > 1 and not self.splines.cyclic
        return ["linear", "nonlinear"] if unpenalised else ["nonlinear"]

    def learn_polynomial(self, values: Floats, counts: Floats) -> Floats | None:
        """Columns with mean 0, variance 1 and no correlation on the data."""
        if "linear" not in self.components or (self.order == 2 and self.splines.degree > 0):
            return None
        kernel = self.splines.kernel(self.order)
        _, triangle = orthonormal(self._weighted_kernel(values, counts))
        return (kernel @ np.linalg.inv(triangle))[:, 1:] * np.sqrt(counts.sum() - 1)

    def orthogonality(self, values: Floats, weights: Floats) -> Floats:
        """Constraints that make the curve orthogonal to its polynomial at weighted values."""
        polynomials, _ = orthonormal(self._weighted_kernel(values, weights))
        products = self.splines.basis(values).T @ (polynomials * np.sqrt(weights)[:, None])
        return orthonormal(products)[0].T

    def is_identified(self, values: Floats, weights: Floats) -> bool:
        """Whether the weighted values determine the polynomial."""
        columns = self._weighted_kernel(values, weights)
        lengths = np.linalg.svd(columns, compute_uv=False)
        return bool((lengths > 1e-10 * lengths[0]).sum() == columns.shape[1])

    def blocks(self, term: str, constraints: Floats | None, report: Coefficients) -> list[Block]:
        if constraints is None:
            constraints = self.splines.kernel(self.order).T
        nonlinear = Block(term, "nonlinear", self.splines.penalty(self.order), constraints)
        if "linear" not in self.components:
            return [nonlinear]
        return [
            Block(term, "linear", identity(self.order - 1), flat=True, report=report),
            nonlinear,
        ]

    def bases(self, values: Floats) -> list[Floats | sparse.csr_array]:
        basis = self.splines.basis(values)
        if self.polynomial is not None:
            return [basis @ self.polynomial, basis]
        return [standardise(self.coding, values), basis] if "linear" in self.components else [basis]

    def report(self) -> Coefficients:
        """The polynomial's coefficients of x, x^2 and so on."""
        column = self.axis.column
        if self.polynomial is None:
            centre, scale = self.coding["centre"], self.coding["scale"]
            slope, at_zero = 1 / scale, -centre / scale
            if not self.axis.is_linear:
                # No one slope holds in the user's units, so the chord over the middle stands in.
                ends = np.array(self.axis.middle)
                heights = standardise(self.coding, self.axis.places(ends))
                slope = (heights[1] - heights[0]) / (ends[1] - ends[0])
                at_zero = heights[0] - slope * ends[0]
            return Coefficients([column], np.array([[slope]]), np.array([at_zero]))
        powers = range(1, self.order)
        if self.order - 1 > self.splines.degree or not self.axis.is_linear:
            # On another scale, or with splines of so low a degree, there are no powers of x.
            return Coefficients([f"{column}[{k}]" for k in powers], identity(len(powers)))
        nodes = np.linspace(self.splines.start, self.splines.stop, self.order)
        monomials = np.zeros((self.order, len(powers)))
        for k, heights in enumerate((self.splines.basis(nodes) @ self.polynomial).T):
            found = Polynomial.fit(nodes, heights, k + 1).convert().coef
            monomials[: len(found), k] = found
        labels = [column if k == 1 else f"{column}^{k}" for k in powers]
        return Coefficients(labels, monomials[1:], monomials[0])

    def _weighted_kernel(self, values: Floats, weights: Floats) -> Floats:
        heights = self.splines.basis(values) @ self.splines.kernel(self.order)
        return heights * np.sqrt(weights)[:, None]
