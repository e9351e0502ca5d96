"""Directions in which small blocks move while the large blocks of their predictors follow.

The coordinates theta whiten each small block's prior: beta = T theta, theta ~ N(0, tau^2 I). Large
blocks change by G times the change of theta, where G is their regression on theta under a
quadratic. That stands in for integrating them out, and any fixed G leaves a move exact.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import sparse

from nbpss_core._arrays import Floats
from nbpss_core._linalg.cholesky import DenseFactor, NotPositiveDefinite
from nbpss_core._samplers.layout import Layout
from nbpss_core._samplers.quadratic import Quadratic, places_in
from nbpss_core._samplers.system import CURVATURE_FLOOR


class Subspace:
    """`columns` are the coefficients that change: the members' own first, then the followers'."""

    def __init__(self, layout: Layout, members: tuple[int, ...]) -> None:
        blocks = [layout.blocks[j] for j in members]
        self.members = np.array(members)
        self.parameters = sorted({block.parameter for block in blocks})
        self.systems = [layout.system(group) for k in self.parameters for group in layout.sparse[k]]
        roots = [layout.root(j) for j in members]
        self.root = sparse.csr_array(sparse.block_diag([root for root, _ in roots]))
        self.root_transposed = sparse.csr_array(self.root.T)
        self._inverse_root = sparse.csr_array(sparse.block_diag([inverse for _, inverse in roots]))
        self._roots = [root for root, _ in roots]
        self.size = self.root.shape[1]
        self.starts = np.cumsum([0, *(block.rank for block in blocks)])
        self._owner = np.repeat(self.members, np.diff(self.starts))
        self._penalised = np.repeat([b.prior is not None for b in blocks], np.diff(self.starts))
        self.own = np.concatenate([np.arange(b.span.start, b.span.stop) for b in blocks])
        self.columns = np.concatenate([self.own, *(system.columns for system in self.systems)])
        self.followers = self.columns[len(self.own) :]
        self._predictors = {}
        for k in self.parameters:
            moving = [j for j in members if layout.blocks[j].parameter == k]
            predictor = layout.predictor(tuple(sorted([*moving, *sum(layout.sparse[k], ())])))
            self._predictors[k] = predictor, places_in(self.columns, predictor.columns)

    def coordinates(self, coefficients: Floats) -> Floats:
        return self._inverse_root @ coefficients[self.own]

    def precisions(self, tau2: Floats) -> Floats:
        """The prior precision of each coordinate."""
        return self._penalised / tau2[self._owner]

    def times_root(self, matrix: Floats) -> Floats:
        """matrix @ T, block by block."""
        result, start = np.empty((len(matrix), self.size)), 0
        for root, first in zip(self._roots, self.starts, strict=False):
            result[:, first : first + root.shape[1]] = matrix[:, start : start + len(root)] @ root
            start += len(root)
        return result

    def shift(self, eta: list[Floats], change: Floats) -> list[Floats]:
        """The predictors after the coefficients in `columns` change."""
        shifted = list(eta)
        for k, (predictor, places) in self._predictors.items():
            shifted[k] = predictor.add(eta[k], change[places])
        return shifted

    def gradient(self, scores: Mapping[int, Floats]) -> Floats:
        """The log-likelihood's gradient in `columns`, from each row's scores."""
        gradient = np.empty(len(self.columns))
        for k, (predictor, places) in self._predictors.items():
            gradient[places] = predictor.transposed(scores[k])
        return gradient


def subspace_of(layout: Layout, members: tuple[int, ...]) -> Subspace:
    if members not in layout.subspaces:
        layout.subspaces[members] = Subspace(layout, members)
    return layout.subspaces[members]


@attrs.frozen(eq=False)
class Projection:
    """A quadratic as seen along V = [T; G].

    `hessian` is V'HV, made positive definite, and `coupling` is HV in the quadratic's small and
    then its large columns. `follower_penalties` holds G'KG for each follower block.
    """

    subspace: Subspace
    quadratic: Quadratic
    following: Floats
    hessian: Floats
    coupling: Floats
    follower_penalties: Mapping[int, Floats]

    def change(self, step: Floats) -> Floats:
        """V @ step."""
        own = self.subspace.root @ step
        return np.concatenate([own, self.following @ step]) if len(self.following) else own

    def pull_back(self, gradient: Floats) -> Floats:
        """V' @ gradient."""
        count = len(self.subspace.own)
        own = self.subspace.root_transposed @ gradient[:count]
        return own + gradient[count:] @ self.following if len(self.following) else own

    @functools.cached_property
    def central_slope(self) -> Floats:
        return self.pull_back(self.quadratic.gradient[self.subspace.columns])

    def slope(self, coefficients: Floats) -> Floats:
        """The quadratic's gradient in theta, at these coefficients."""
        quadratic = self.quadratic
        away = coefficients - quadratic.centre
        away = np.concatenate([away[quadratic.small], away[quadratic.large]])
        return self.central_slope - away @ self.coupling

    def follower_prior(self, coefficients: Floats, tau2: Floats) -> tuple[Floats, Floats] | None:
        """The gradient in theta, and the negative Hessian, of the followers' log prior."""
        systems = self.subspace.systems
        if not systems:
            return None
        gradients = [
            system.prior_gradient(coefficients[system.columns], tau2) for system in systems
        ]
        curvature = np.zeros_like(self.hessian)
        for j, penalty in self.follower_penalties.items():
            curvature += penalty / tau2[j]
        return np.concatenate(gradients) @ self.following, curvature


def project(
    subspace: Subspace, quadratic: Quadratic, tau2: Floats, following: Floats | None = None
) -> Projection:
    """G is `following` if given, and otherwise made for the followers' variances in `tau2`."""
    own = places_in(quadratic.small, subspace.own)
    small = subspace.times_root(quadratic.dense[:, own])
    large = subspace.times_root(quadratic.mixed[:, own])
    followers = places_in(quadratic.large, subspace.followers)
    regressions, penalties = np.empty((len(followers), subspace.size)), {}
    start = 0
    for system in subspace.systems:
        rows = slice(start, start + len(system.columns))
        start = rows.stop
        places, regression = followers[rows], regressions[rows]
        if following is None:
            gram = quadratic.grams[int(system.members[0])]
            regression[:] = -system.normal(gram, tau2, np.zeros(len(places))).solve(large[places])
        else:
            regression[:] = following[rows]
        small += quadratic.mixed[places].T @ regression
        large += quadratic.sparse[:, places] @ regression
        for j, block, span in zip(system.members, system.blocks, system.spans, strict=True):
            if block.prior is not None:
                penalties[int(j)] = regression[span].T @ (block.penalty @ regression[span])
    hessian = subspace.times_root(small[own].T)
    if subspace.systems:
        hessian += large[followers].T @ regressions
    coupling = np.concatenate([small, large])
    return Projection(subspace, quadratic, regressions, _definite(hessian), coupling, penalties)


def _definite(hessian: Floats) -> Floats:
    """Observed curvature can be negative in places. Such directions get none."""
    hessian = 0.5 * (hessian + hessian.T)
    floor = np.diag(1e-12 * np.abs(hessian.diagonal()) + CURVATURE_FLOOR)
    if not np.isfinite(hessian).all():
        raise NotPositiveDefinite
    try:
        DenseFactor(hessian + 0.5 * floor)
    except NotPositiveDefinite:
        scale = np.sqrt(np.abs(hessian.diagonal()) + 1.0)
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        root = scale[:, None] * vectors * np.sqrt(values.clip(min=0.0))
        hessian = root @ root.T
        floor = np.diag(1e-12 * hessian.diagonal() + CURVATURE_FLOOR)
    return hessian + floor
