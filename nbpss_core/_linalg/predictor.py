"""Products with X, the designs of several blocks side by side, without ever forming X."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nbpss_core._arrays import Floats, Ints
from nbpss_core._compiled import compiled
from nbpss_core._data.design import Design

_LARGEST_MERGED_TABLE = 1024


class Predictor:
    """X as a sum of table look-ups: row i is the sum over t of `tables[index[t, i]]`.

    Blocks with the same index share a look-up, and so do blocks with few distinct rows.
    `columns` are the places of X's columns among all coefficients.
    """

    def __init__(self, designs: Sequence[Design], spans: Sequence[slice]) -> None:
        self.columns = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self.size = len(self.columns)
        merged = _merged(_side_by_side(designs))
        self._starts = np.cumsum([0, *(design.basis.shape[0] for design in merged)])
        self._tables = sparse.csr_array(sparse.vstack([design.basis for design in merged]))
        self._index: Ints = np.array(
            [design.index + start for design, start in zip(merged, self._starts, strict=False)],
            # Reading the index is most of a product's memory traffic.
            dtype=np.uint16 if self._starts[-1] <= 2**16 else np.uint32,
        )
        self._sorted: dict[int, tuple[Ints, Ints]] = {}

    @property
    def lookups(self) -> int:
        return len(self._index)

    def share_index(self, others: Sequence[Predictor]) -> None:
        """Parameters often have the same terms. One index for them saves memory and cache."""
        for other in others:
            if other._index.shape == self._index.shape and _same(other._index, self._index):
                self._index, self._sorted = other._index, other._sorted
                return

    def apply(self, coefficients: Floats) -> Floats:
        """X @ coefficients[columns]."""
        return self.add(np.zeros(self._index.shape[1]), coefficients[self.columns])

    def add(self, base: Floats, own: Floats) -> Floats:
        """base + X @ own."""
        result = np.empty_like(base)
        _gather(*self._csr, own, np.empty(self._starts[-1]), self._index, base, result)
        return result

    def transposed(self, rows: Floats) -> Floats:
        """X' @ rows."""
        result = np.zeros(self.size)
        _scatter(rows, self._index, np.zeros(self._starts[-1]), *self._csr, result)
        return result

    def cross(self, weights: Floats, other: Predictor) -> Floats:
        """X' diag(weights) Z for another predictor Z of modest width, as a dense array."""
        result = np.zeros((self.size, other.size))
        order, bounds = self._rows_by_entry()
        scratch = np.zeros(other.size)
        _cross(order, bounds, weights, *self._csr, other._index, *other._csr, scratch, result)
        return result

    def sparse_cross(self, weights: Floats, other: Predictor) -> sparse.csr_array:
        """X' diag(weights) Z, where both are wide."""
        shape = (self._tables.shape[0], other._tables.shape[0])
        pairs = sparse.csr_array(shape)
        for ours in self._index.astype(np.int32):
            for theirs in other._index.astype(np.int32):
                pairs += sparse.csr_array((weights, (ours, theirs)), shape=shape)
        return sparse.csr_array(self._tables.T @ pairs @ other._tables)

    def distinct_rows(self) -> Design:
        """X as one Design."""
        joint = self._index[0].astype(np.int64)
        for index in self._index[1:]:
            joint = np.unique(joint * self._tables.shape[0] + index, return_inverse=True)[1]
        _, first, joint = np.unique(joint, return_index=True, return_inverse=True)
        return Design(sum(self._tables[index[first]] for index in self._index), joint)

    @functools.cached_property
    def _csr(self) -> tuple[Ints, Ints, Floats]:
        tables = self._tables
        return tables.indptr.astype(np.uint32), tables.indices.astype(np.uint32), tables.data

    def _rows_by_entry(self) -> tuple[Ints, Ints]:
        """The data rows that look up table entry e are order[bounds[e]:bounds[e + 1]]."""
        entries = self._tables.shape[0]
        if entries not in self._sorted:
            order = [np.argsort(x, kind="stable").astype(np.uint32) for x in self._index]
            counts = sum(np.bincount(index, minlength=entries) for index in self._index)
            self._sorted[entries] = np.concatenate(order), np.cumsum(np.r_[0, counts])
        return self._sorted[entries]


def _side_by_side(designs: Sequence[Design]) -> list[Design]:
    """Each design with its basis widened to the columns of all."""
    starts = np.cumsum([0, *(design.basis.shape[1] for design in designs)])
    widened = []
    for design, start in zip(designs, starts, strict=False):
        basis = design.basis
        parts = (basis.data, basis.indices + start, basis.indptr)
        widened.append(Design(sparse.csr_array(parts, (basis.shape[0], starts[-1])), design.index))
    return widened


def _merged(designs: Sequence[Design]) -> list[Design]:
    """Fewer designs with the same sum."""
    shared: list[Design] = []
    for design in designs:
        for place, other in enumerate(shared):
            if other.basis.shape == design.basis.shape and _same(other.index, design.index):
                shared[place] = Design(other.basis + design.basis, other.index)
                break
        else:
            shared.append(design)
    largest = min(_LARGEST_MERGED_TABLE, len(designs[0].index) // 16)
    merged: list[Design] = []
    for design in sorted(shared, key=lambda design: design.basis.shape[0]):
        ours, theirs = design.basis.shape[0], merged[-1].basis.shape[0] if merged else 0
        if theirs == 1 or 0 < ours * theirs <= largest:
            other = merged.pop()
            first, second = np.divmod(np.arange(ours * theirs), theirs)
            basis = design.basis[first] + other.basis[second]
            design = Design(basis, design.index * theirs + other.index)
        merged.append(design)
    return merged


def _same(first: Ints, second: Ints) -> bool:
    return first is second or (
        np.array_equal(first.flat[:64], second.flat[:64]) and (first == second).all()
    )


@compiled
def _gather(
    starts: Ints,
    columns: Ints,
    values: Floats,
    own: Floats,
    table: Floats,
    index: Ints,
    base: Floats,
    result: Floats,
) -> None:
    for entry in range(len(table)):
        total = 0.0
        for e in range(starts[entry], starts[entry + 1]):
            total += values[e] * own[columns[e]]
        table[entry] = total
    lookups, rows = index.shape
    source = base
    for t in range(0, lookups - 1, 2):
        first, second = index[t], index[t + 1]
        for i in range(rows):
            result[i] = source[i] + table[first[i]] + table[second[i]]
        source = result
    if lookups % 2:
        last = index[lookups - 1]
        for i in range(rows):
            result[i] = source[i] + table[last[i]]


@compiled
def _scatter(
    rows: Floats,
    index: Ints,
    totals: Floats,
    starts: Ints,
    columns: Ints,
    values: Floats,
    result: Floats,
) -> None:
    for t in range(len(index)):
        entries = index[t]
        for i in range(len(rows)):
            totals[entries[i]] += rows[i]
    for entry in range(len(totals)):
        for e in range(starts[entry], starts[entry + 1]):
            result[columns[e]] += values[e] * totals[entry]


@compiled
def _cross(
    order: Ints,
    bounds: Ints,
    weights: Floats,
    starts: Ints,
    columns: Ints,
    values: Floats,
    other_index: Ints,
    other_starts: Ints,
    other_columns: Ints,
    other_values: Floats,
    summed: Floats,
    result: Floats,
) -> None:
    """For each table entry, sum Z's weighted rows that look it up, then add an outer product."""
    for entry in range(len(bounds) - 1):
        for c in range(len(summed)):
            summed[c] = 0.0
        for place in range(bounds[entry], bounds[entry + 1]):
            i = order[place]
            weight = weights[i]
            for t in range(len(other_index)):
                theirs = other_index[t, i]
                for e in range(other_starts[theirs], other_starts[theirs + 1]):
                    summed[other_columns[e]] += weight * other_values[e]
        for e in range(starts[entry], starts[entry + 1]):
            row, value = result[columns[e]], values[e]
            for c in range(len(summed)):
                row[c] += value * summed[c]
