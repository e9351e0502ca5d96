"""Symmetric matrices that are dense in their first `coupled` coordinates, and diagonal beyond.

One vector holds the dense corner as a column-major lower triangle, and then the other diagonal
entries. So entry i of the diagonal, for i >= coupled, stands at i + coupled (coupled - 1).
"""

import math

import numpy as np
from scipy.linalg import blas

from nbpss_core._arrays import Floats
from nbpss_core._compiled import inner, inner_sums
from nbpss_core._linalg.foreign import LOWER, PLAIN, TRANSPOSED, dpotrf, dsymv, dtrmv, dtrsv


def pack(matrix: Floats, coupled: int) -> Floats:
    return np.concatenate([matrix[:coupled, :coupled].ravel(), matrix.diagonal()[coupled:]])


def times(matrix: Floats, coupled: int, vector: Floats) -> Floats:
    corner = matrix[: coupled * coupled].reshape(coupled, coupled).T
    dense = blas.dsymv(1.0, corner, vector[:coupled], lower=1)
    return np.concatenate([dense, matrix[coupled * coupled :] * vector[coupled:]])


@inner
def diagonal_place(i: int, coupled: int) -> int:
    return i * (coupled + 1) if i < coupled else i + coupled * (coupled - 1)


@inner
def add_times(matrix: Floats, coupled: int, factor: float, vector: Floats, total: Floats) -> None:
    """total += factor * matrix @ vector."""
    dsymv((LOWER, coupled, factor, matrix, coupled, vector, 1, 1.0, total, 1))
    for i in range(coupled, len(vector)):
        total[i] += factor * matrix[diagonal_place(i, coupled)] * vector[i]


@inner
def factorise(matrix: Floats, coupled: int) -> bool:
    """Turn the matrix into its Cholesky factor L, if it is positive definite."""
    sound = dpotrf((LOWER, coupled, matrix, coupled, 0)) == 0
    for place in range(coupled * coupled, len(matrix)):
        sound &= matrix[place] > 0.0
        matrix[place] = math.sqrt(matrix[place])
    return sound


@inner
def whiten(factor: Floats, coupled: int, vector: Floats) -> None:
    """Replace the vector by L^-1 @ vector."""
    dtrsv((LOWER, PLAIN, PLAIN, coupled, factor, coupled, vector, 1))
    for i in range(coupled, len(vector)):
        vector[i] /= factor[diagonal_place(i, coupled)]


@inner
def colour(factor: Floats, coupled: int, vector: Floats) -> None:
    """Replace the vector by L'^-1 @ vector."""
    dtrsv((LOWER, TRANSPOSED, PLAIN, coupled, factor, coupled, vector, 1))
    for i in range(coupled, len(vector)):
        vector[i] /= factor[diagonal_place(i, coupled)]


@inner
def uncolour(factor: Floats, coupled: int, vector: Floats) -> None:
    """Replace the vector by L' @ vector."""
    dtrmv((LOWER, TRANSPOSED, PLAIN, coupled, factor, coupled, vector, 1))
    for i in range(coupled, len(vector)):
        vector[i] *= factor[diagonal_place(i, coupled)]


# NumPy's expressions would allocate, and take numba long to compile.


@inner
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@inner
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inner_sums
def add_scaled(factor: float, source: Floats, total: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * source[i]


@inner_sums
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
