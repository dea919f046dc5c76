"""Red noise so much taller than the errors that the normal equations would lose it to rounding.

The likelihood is the same, by a QR factorisation of the whitened basis stacked on its prior. That
is several times slower, and keeps twice the digits.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from polhode._units import Array
from polhode.inference.likelihood._gram import GAUSSIAN_DOF
from polhode.inference.likelihood._likelihood import Covariance, Likelihood
from polhode.inference.likelihood._red_likelihood import RedLikelihood

TALL = 3e4  # the data's rms in errors, above which this path is always taken


class TallLikelihood(RedLikelihood):
    def with_spectra(self, point: Array, spectra: Array) -> list[Any]:
        weights = self.white_weights(point)
        return [TallCovariance(self, weights, self.variances(each)) for each in (point, *spectra)]

    def products_under(self, covariances: Sequence[Any], columns: Array) -> list[Array]:
        return Likelihood.products_under(self, covariances, columns)

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        weights = self.white_weights(point)

        def at(spectrum: Array) -> tuple[Covariance, Array]:
            covariance = TallCovariance(self, weights, self.variances(spectrum))
            return covariance, covariance.products(columns)

        return at


class TallCovariance(Covariance):
    chi2 = dof = GAUSSIAN_DOF

    def __init__(self, model: RedLikelihood, weights: Array, variances: Array) -> None:
        terms, flat = model._needed(variances, weights), model.linear.count
        variances = np.repeat(variances[: model._slow + terms], 2).clip(1e-6 / weights.sum())
        self._model, self._root = model, np.sqrt(weights)
        self._basis = np.vstack([model._dense, model._fourier[: 2 * terms]]).T
        prior = np.hstack([np.zeros((len(variances), flat)), np.diag(variances**-0.5)])
        stacked = np.vstack([self._basis * self._root[:, None], prior])
        self._q, self._r = qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
        self._data = self._unexplained(model.linear.data[:, None])
        ln_det = np.log(self._r.diagonal() ** 2).sum() + np.log(variances).sum()
        self.ln_null = float(-0.5 * ((self._data**2).sum() + ln_det - np.log(weights).sum()))

    def _explained(self, columns: Array) -> Array:
        return self._q[: len(columns)].T @ (columns * self._root[:, None])

    def _unexplained(self, columns: Array) -> Array:
        rest = -self._q @ self._explained(columns)
        rest[: len(columns)] += columns * self._root[:, None]
        return rest

    def products(self, columns: Array) -> Array:
        rest = np.hstack([self._unexplained(columns), self._data])
        return rest.T @ rest

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        data, flat = (self._model.linear.data - signal)[:, None], self._model.linear.count
        coefficients = solve_triangular(self._r, self._explained(data))[flat:, 0]
        residual = self._unexplained(data)[: len(signal), 0] / self._root
        return residual, self._basis[:, flat:] @ coefficients, 1 / self._root

    def left_out(self, signal: Array) -> tuple[Array, Array]:
        leverage = (self._q[: len(signal)] ** 2).sum(axis=1)
        freedom = np.maximum(1 - leverage, 1e-12)
        return self.decompose(signal)[0] / freedom, leverage / freedom / self._root**2
