"""Designs as distinct rows plus an index, and products of such designs."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nbpss_core import Design
from nbpss_effects._types import Floats, Ints


def distinct(values: Floats) -> tuple[Floats, Ints]:
    """The sorted distinct values and each row's position among them.

    The index has the type that Design stores, so designs that are given it share one array.
    """
    found, index = np.unique(values, return_inverse=True)
    return found, index.astype(np.int32)


def identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def crossed(left: Sequence[Design], right: Sequence[Design]) -> list[Design]:
    """The row-wise Kronecker product of each right design with each left one, on one index.

    The designs of a side share their index. Within a product, the left columns vary slowest.
    """
    count = max(right[0].basis.shape[0], 1)
    pairs, index = np.unique(
        left[0].index.astype(np.int64) * count + right[0].index, return_inverse=True
    )
    index = index.astype(np.int32)
    left_rows, right_rows = np.divmod(pairs, count)
    left_bases = [design.basis[left_rows] for design in left]
    right_bases = (design.basis[right_rows] for design in right)
    return [Design(_row_products(a, b), index) for b in right_bases for a in left_bases]


def _row_products(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    # One copy of the right row for each entry of the left row, scaled and moved to its columns.
    copies = right[np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))]
    lengths = np.diff(copies.indptr)
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    kind = np.promote_types(copies.indices.dtype, np.int32 if shape[1] < 2**31 else np.int64)
    copies.data *= np.repeat(left.data, lengths)
    columns = np.repeat(left.indices.astype(kind) * right.shape[1], lengths) + copies.indices
    return sparse.csr_array((copies.data, columns, copies.indptr[left.indptr]), shape=shape)
