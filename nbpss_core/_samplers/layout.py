"""What samplers derive from a target's blocks alone. It is built once per process and model."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg, sparse

from nbpss_core._arrays import Floats, Ints
from nbpss_core._data.design import Design
from nbpss_core._data.target import TargetBlock
from nbpss_core._linalg import cholesky
from nbpss_core._linalg.pattern import union
from nbpss_core._linalg.predictor import Predictor
from nbpss_core._linalg.prior_draws import prior_root
from nbpss_core._samplers.system import System, is_sparse

_LARGEST_CROSSED_SYSTEM = 1500
_MOST_JOINT_BAND_ENTRIES = 10_000_000


@functools.lru_cache(maxsize=1)
def layout_of(blocks: tuple[TargetBlock, ...]) -> Layout:
    return Layout(blocks)


class Layout:
    """For each parameter, `dense` lists its small blocks and `sparse` its systems of large ones."""

    def __init__(self, blocks: tuple[TargetBlock, ...]) -> None:
        self.blocks = blocks
        self._predictors: list[Predictor] = []
        count = max(block.parameter for block in blocks) + 1
        self.members = [
            tuple(j for j, block in enumerate(blocks) if block.parameter == k) for k in range(count)
        ]
        self.dense = [tuple(j for j in own if not is_sparse(blocks[j])) for own in self.members]
        self.predictor = functools.cache(self._predictor)
        self.sparse = [self._sparse_groups(own) for own in self.members]
        self.system = functools.cache(self._system)
        self.subspaces: dict[tuple[int, ...], Any] = {}
        self.root = functools.cache(self._root)
        self.level_system = functools.cache(self._level_system)
        self.groups = functools.cache(self._groups)
        self.is_separable = functools.cache(self._is_separable)

    def _predictor(self, members: tuple[int, ...]) -> Predictor:
        blocks = [self.blocks[j] for j in members]
        predictor = Predictor([block.design for block in blocks], [block.span for block in blocks])
        predictor.share_index(self._predictors)
        self._predictors.append(predictor)
        return predictor

    def _system(self, members: tuple[int, ...]) -> System:
        return System(members, [self.blocks[j] for j in members], self.predictor(members))

    def _root(self, j: int) -> tuple[Floats, Floats]:
        """T and its left inverse: beta = T theta has the block's prior if theta ~ N(0, tau^2 I)."""
        root = prior_root(self.blocks[j].penalty, self.blocks[j].constraints)
        return root, linalg.pinv(root)

    def _is_separable(self, j: int) -> bool:
        """Whether the coefficients are independent given the rest, as random effects are."""
        block = self.blocks[j]
        diagonal = block.penalty.count_nonzero() == np.count_nonzero(block.penalty.diagonal())
        one_per_row = np.diff(block.design.basis.indptr).max() <= 1
        return bool(1 < block.size == block.rank and diagonal and one_per_row)

    def _groups(self, j: int) -> tuple[Ints, Floats, Floats]:
        """Of a separable block: each row's coefficient and entry, and the penalty's diagonal.

        A row that the block does not reach has the position after the last coefficient.
        """
        block = self.blocks[j]
        basis, index = block.design.basis, block.design.index
        owner = np.full(basis.shape[0], block.size, dtype=np.int32)
        owner[np.diff(basis.indptr) > 0] = basis.indices
        return owner[index], (basis @ np.ones(block.size))[index], block.penalty.diagonal()

    def _level_system(self, j: int, parent: int) -> System | None:
        """Block j as a regression for the coefficients of `parent`, if constant in its groups."""
        above, block = self.blocks[parent], self.blocks[j]
        if above.prior is None or not self.is_separable(parent):
            return None
        indicators = above.design.matrix()
        if indicators.nnz != indicators.shape[0] or not indicators.data.all():
            return None
        groups, first = np.unique(indicators.indices, return_index=True)
        if len(groups) != above.size:
            return None
        basis = (
            sparse.diags_array(1.0 / indicators.data[first])
            @ block.design.basis[block.design.index[first]]
        )
        trial = np.random.default_rng(0).standard_normal(block.size)
        expected = (block.design.basis @ trial)[block.design.index]
        if np.abs(indicators @ (basis @ trial) - expected).max() > 1e-12 * np.abs(expected).max():
            return None
        design = Design(basis, np.arange(above.size))
        return System([j], [attrs.evolve(block, design=design)], Predictor([design], [block.span]))

    def _sparse_groups(self, members: Sequence[int]) -> list[tuple[int, ...]]:
        groups: list[tuple[int, ...]] = []
        for j in (j for j in members if is_sparse(self.blocks[j])):
            for place, group in enumerate(groups):
                if self._factorise_cheaply((*group, j)):
                    groups[place] = (*group, j)
                    break
            else:
                groups.append((j,))
        return groups

    def _factorise_cheaply(self, members: tuple[int, ...]) -> bool:
        """Nested groupings do. Crossed ones fill the factor, so only small ones go together."""
        blocks = [self.blocks[j] for j in members]
        if sum(block.size for block in blocks) <= _LARGEST_CROSSED_SYSTEM:
            return True
        reach = abs(self.predictor(members).distinct_rows().basis)
        gram = sparse.csr_array(reach.T @ reach)
        if gram.nnz > len(blocks) ** 2 * max(block.size for block in blocks):
            return False
        penalty = sparse.csr_array(sparse.block_diag([block.penalty for block in blocks]))
        return (
            cholesky.backend() == "cholmod"
            or cholesky.band_entries(union([gram, penalty])) <= _MOST_JOINT_BAND_ENTRIES
        )
