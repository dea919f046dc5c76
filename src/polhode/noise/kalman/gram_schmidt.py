"""The QR factorisation of a few long columns, without LAPACK's overheads."""

import math

import numpy as np

from polhode.noise.kalman.small_matrices import aligned, get, put
from polhode.simd import LANES, inlined, kernel, load, spread, store
from polhode.units import Array

# A column is orthogonalised again when this little of its square is left, to keep Q orthonormal.
_LEAST_LEFT = 1e-6


@inlined
def _dot(rows: Array, a: int, b: int, work: Array) -> float:
    length = rows.shape[1]
    even = odd = spread(0.0)
    for i in range(0, length, 2 * LANES):
        even += load(rows, a * length + i) * load(rows, b * length + i)
        odd += load(rows, a * length + i + LANES) * load(rows, b * length + i + LANES)
    store(work, 0, even + odd)
    total = 0.0
    for i in range(LANES):
        total += get(work, i)
    return total


@kernel
def _orthogonalise(columns: Array, rows: Array, triangle: Array) -> None:
    length, width, work = rows.shape[1], columns.shape[1], np.empty(LANES)
    for first in range(0, len(columns), 64):  # in pieces that stay in the cache
        for a in range(len(rows)):
            for i in range(first, min(first + 64, len(columns))):
                put(rows, a * length + i, get(columns, i * width + a))
    for a in range(len(rows)):
        for i in range(len(columns), length):
            put(rows, a * length + i, 0.0)
        square = 0.0
        for _ in range(3):
            removed = 0.0
            for b in range(a):
                overlap = _dot(rows, a, b, work)
                triangle[b, a] += overlap
                removed += overlap * overlap
                for i in range(0, length, LANES):
                    at = a * length + i
                    store(rows, at, load(rows, at) - overlap * load(rows, b * length + i))
            square = _dot(rows, a, a, work)
            if square >= _LEAST_LEFT * removed:
                break
        triangle[a, a] = math.sqrt(square)
        inverse = 1 / math.sqrt(square) if square else 0.0
        for i in range(a * length, (a + 1) * length, LANES):
            store(rows, i, load(rows, i) * inverse)


def factorised(columns: Array, count: int) -> tuple[Array, Array]:
    """Q^T and R of the first `count` columns, by modified Gram-Schmidt.

    Steep noise leaves a whitened design matrix too ill-conditioned for its normal equations.
    """
    length = len(columns)
    rows, triangle = aligned(count, length + -length % (2 * LANES)), np.zeros((count, count))
    _orthogonalise(columns, rows, triangle)
    return rows[:, :length], triangle
