"""The Fourier model where red noise so exceeds the errors that the normal equations lose it.

The likelihood is the same, by a QR factorisation of the prior's root stacked on the whitened basis.
That is a few times slower, and keeps twice the digits.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dtpmqrt, dtpqrt

from polhode.noise.covariance import Covariance
from polhode.noise.fourier_basis import FourierBasis
from polhode.units import Array

_BLOCK = 24  # columns that LAPACK reflects at a time


class QRCovariance(Covariance):
    def __init__(self, basis: FourierBasis, weights: Array, variances: Array) -> None:
        terms, flat = basis.needed(variances, weights), basis.linear.count
        variances = np.repeat(variances[: basis.slow + terms], 2).clip(1e-6 / weights.sum())
        self._linear, self._root, self.error = basis.linear, np.sqrt(weights), weights**-0.5
        self._basis = np.vstack([basis.dense, basis.fourier[: 2 * terms]]).T
        prior = np.diag(np.concatenate([np.zeros(flat), variances**-0.5]))
        whitened, block = self._basis * self._root[:, None], min(_BLOCK, len(prior))
        self._r, *self._reflectors, _ = dtpqrt(0, block, prior.T, whitened, True, True)
        self._data = self._split(basis.linear.data[:, None])[1]
        ln_det = np.log(self._r.diagonal() ** 2).sum() + np.log(variances).sum()
        self.ln_likelihood = float(-0.5 * ((self._data**2).sum() + ln_det - np.log(weights).sum()))

    def _split(self, columns: Array) -> tuple[Array, Array]:
        """Q^T times the whitened columns: the part that the basis explains, and the rest."""
        above = np.zeros((len(self._r), columns.shape[1]))
        return dtpmqrt(0, *self._reflectors, above, columns * self._root[:, None], trans="T")[:2]

    def _at_points(self, explained: Array, rest: Array) -> Array:
        """The inverse of `_split`, still whitened."""
        return dtpmqrt(0, *self._reflectors, explained, rest)[1]

    def products(self, columns: Array) -> Array:
        rest = np.hstack([self._split(columns)[1], self._data]) if columns.size else self._data
        return rest.T @ rest

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        linear = self._linear
        explained, rest = self._split((linear.data - signal)[:, None])
        coefficients = solve_triangular(self._r, explained)[linear.count :, 0]
        residual = self._at_points(np.zeros_like(explained), rest)[:, 0] / self._root
        return residual, self._basis[:, linear.count :] @ coefficients, self.error

    def leave_one_out(self, signal: Array) -> tuple[Array, Array]:
        q = self._at_points(np.eye(len(self._r)), np.zeros_like(self._basis))
        leverage = (q**2).sum(axis=1)
        freedom = np.maximum(1 - leverage, 1e-12)
        return self.decompose(signal)[0] / freedom, leverage / freedom / self._root**2
