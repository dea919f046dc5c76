"""The covariance of red and white noise at one point, factorised.

Every product with C^-1 goes through the Cholesky factor of T^T N^-1 T + Phi^-1 (van Haasteren &
Vallisneri 2014). `RedLikelihood` holds T, and makes the sums that this starts from.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.blas import dtrsv

from polhode._units import Array
from polhode.noise.lapack import factorise, solve_rows
from polhode.noise.likelihood import Covariance
from polhode.periodic.gram import GAUSSIAN_DOF
from polhode.simd import kernel

if TYPE_CHECKING:
    from polhode.noise.fourier import RedLikelihood

# A term is left out when its variance is under this share of what the data could measure...
NEGLIGIBLE = 1e-3
# ...and is held below this multiple of it, beyond which doubles cannot tell it from infinite.
_OVERWHELMING = 1e14


@dataclass(frozen=True, eq=False)
class WhiteSums:
    """What T^T N^-1 T is made of.

    The last two rows of `dense` and of `cross` are the data's, and the data's less the reference.
    """

    weights: Array
    dense: Array
    cross: Array
    waves: Array
    ln_det: float


@kernel
def _normal_matrix(dense: Array, cross: Array, waves: Array, precisions: Array) -> Array:
    """The upper triangle of T^T N^-1 T + Phi^-1."""
    first, size = len(dense) - 2, len(precisions)
    matrix = np.zeros((size, size))
    for i in range(first):
        for j in range(i, first):
            matrix[i, j] = dense[i, j]
        for j in range(first, size):
            matrix[i, j] = cross[i, j - first]
    terms = (size - first) // 2
    for j in range(terms):
        cos_row, sin_row = matrix[first + 2 * j, first:], matrix[first + 2 * j + 1, first:]
        for k in range(j, terms):
            cos_gap, sin_gap = waves[2 * (k - j)], waves[2 * (k - j) + 1]
            cos_sum, sin_sum = waves[2 * (k + j + 2)], waves[2 * (k + j + 2) + 1]
            cos_row[2 * k], cos_row[2 * k + 1] = (cos_gap + cos_sum) / 2, (sin_sum + sin_gap) / 2
            sin_row[2 * k], sin_row[2 * k + 1] = (sin_sum - sin_gap) / 2, (cos_gap - cos_sum) / 2
    for i in range(size):
        matrix[i, i] += precisions[i]
    return matrix


class CholeskyCovariance(Covariance):
    """C at one point, factorised. `rounding` estimates the error of `ln_null`."""

    chi2 = dof = GAUSSIAN_DOF

    def __init__(self, model: "RedLikelihood", sums: WhiteSums, variances: Array) -> None:
        self._model, self._weights, self.error = model, sums.weights, sums.weights**-0.5
        terms, measurable = model._needed(variances, sums.weights), 2 / sums.waves[0]
        self._fourier = model._fourier[: 2 * terms]
        variances = variances[: model._slow + terms].clip(NEGLIGIBLE**2 * measurable)
        flat, variances = model.linear.count, np.repeat(variances, 2)
        # A slow term is mostly a parabola, so little of it is left for the data to measure.
        weights = np.append(sums.dense.diagonal()[flat:-2], np.full(2 * terms, 1 / measurable))
        loudness, limit = variances * weights, _OVERWHELMING
        precisions = np.zeros(flat + len(variances))
        while True:
            precisions[flat:] = np.maximum(1 / variances, weights / limit)
            self._factor = _normal_matrix(sums.dense, sums.cross, sums.waves, precisions)
            if factorise(self._factor):
                break
            # Rounding has swamped the prior of a term that the data cannot measure.
            limit = min(limit, loudness.max()) / 100
            precisions[:flat] += 1e-13 * sums.dense.diagonal()[:flat]

        # The reference keeps the sums small only under a spectrum that allows it. Under another,
        # as when the scatter is one backend's, it is what would drown them in rounding.
        pulled = precisions[: len(model._reference)] * model._reference
        squares = sums.dense[-2, -2], sums.dense[-1, -1] + pulled @ model._reference
        referenced = int(squares[1] < squares[0])
        self._row, self._reference = referenced - 2, referenced * model._reference
        right = np.concatenate([sums.dense[self._row, :-2], sums.cross[self._row, : 2 * terms]])
        right[: len(pulled)] -= referenced * pulled
        self._solved_data = dtrsv(self._factor.T, right, lower=1)
        self.misfit = squares[referenced] - self._solved_data @ self._solved_data
        # An error in the matrix counts with the square of the coefficients that it multiplies.
        step = dtrsv(self._factor.T, self._solved_data, lower=1, trans=1)
        size = sums.waves[0] * (step[len(sums.dense) - 2 :] ** 2).sum()
        size += sums.dense.diagonal()[:-2] @ step[: len(sums.dense) - 2] ** 2
        self.rounding = float(np.finfo(float).eps * (size + squares[referenced]))
        # Holding a variance down matters if its term is nearly a sum of others, or is large.
        if limit < loudness.max():
            step[: len(self._reference)] += self._reference
            excess = precisions - np.append(np.zeros(flat), 1 / variances)
            held = np.flatnonzero(excess > 0)
            posterior = (solve_rows(self._factor, np.eye(len(step))[held]) ** 2).sum(axis=1)
            self.rounding += float(excess[held] @ (posterior + step[held] ** 2) / 2)
        ln_det = 2 * np.log(self._factor.diagonal()).sum() + np.log(variances).sum()
        self.ln_null = float(-0.5 * (self.misfit + ln_det - sums.ln_det))

    def _sums(self, columns: Array) -> tuple[Array, Array, Array]:
        return self._model._column_sums(columns, self._weights, len(self._fourier) // 2)

    def _solved(self, cross: Array) -> Array:
        return solve_rows(self._factor, cross[:, : len(self._factor)])

    def products(self, columns: Array) -> Array:
        return self.products_from(*self._sums(columns))

    def products_from(self, own: Array, data: Array, cross: Array) -> Array:
        out = np.full((len(own) + 1,) * 2, self.misfit)
        if len(own):
            solved = self._solved(cross)
            out[:-1, :-1] = own - solved @ solved.T
            out[-1, :-1] = out[:-1, -1] = data[:, self._row] - solved @ self._solved_data
        return out

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        model = self._model
        solved = self._solved_data - self._solved(self._sums(signal[:, None])[2])[0]
        step = dtrsv(self._factor.T, solved, lower=1, trans=1)
        dense, flat = len(model._dense), model.linear.count
        residual = (
            model._dense_and_data[self._row]
            - signal
            - step[:dense] @ model._dense
            - step[dense:] @ self._fourier
        )
        step[: len(self._reference)] += self._reference
        red = step[flat:dense] @ model._dense[flat:] + step[dense:] @ self._fourier
        return residual, red, self.error

    def leave_one_out(self, signal: Array) -> tuple[Array, Array]:
        basis = np.vstack([self._model._dense, self._fourier])
        solved = self._solved(basis.T)
        variance = np.einsum("ij,ij->i", solved, solved)
        freedom = np.maximum(1 - variance * self._weights, 1e-6)
        return self.decompose(signal)[0] / freedom, variance / freedom
