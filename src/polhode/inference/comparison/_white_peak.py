"""A quasi-periodic process over white noise whose errors have one unknown factor F."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, gammaln

from polhode._units import DAY, Array
from polhode.inference._setup import terms_for
from polhode.inference.comparison._weighing import Arena
from polhode.inference.likelihood._gram import GAUSSIAN_DOF, response
from polhode.inference.likelihood._likelihood import Covariance, Likelihood
from polhode.models._quasiperiodic import Quasiperiodic

# ln F is integrated this far to either side of its value with no signal. It is a limit of the
# integral and no prior: the density 1 / F is the null's own, and its norm cancels.
_REACH = 12.0
_NEGLIGIBLE = 1e-6  # a term's variance, over what the data could measure


class WhiteWithPeak(Likelihood):
    """C = F^2 N + T Phi T^T. `ln_null` is scaled so that the evidence of F^2 N alone is 1."""

    def __init__(self, peak: Quasiperiodic, arena: Arena) -> None:
        self.peak, self.series, self.linear = peak, arena.series, arena.likelihood.linear
        self.blocks = (slice(0, 1 + len(peak.ranges)),)
        series = self.series
        # Half steps, or the process would have to end where it began.
        multiples = np.arange(1, 2 * terms_for(series.span / peak.periods[0]) + 1) / 2
        self._frequencies = multiples / (series.span * DAY)
        waves = np.exp(2j * np.pi * np.outer(series.mjd - series.mjd[0], multiples) / series.span)
        waves *= response(series.observable, peak.pulsar, arena.window, self._frequencies)
        self.waves = self.whitened(waves.view(float))
        self.data = self.linear.data / series.error
        self.inner = self.waves.T @ self.waves
        self.freedom = len(series) - self.linear.count
        self._ln_scale = 0.5 * math.log(self.data @ self.data / self.freedom)
        self.scale_spread = 2 / _REACH / math.sqrt(2 * self.freedom)
        half = self.freedom / 2
        self.ln_constant = math.log(4 * _REACH) - gammaln(half)
        self.ln_constant += half * math.log(self.data @ self.data / 2)

    def whitened(self, columns: Array) -> Array:
        return (self.linear.removed(columns).T / self.series.error).T

    def parameters(self, points: Array) -> dict[str, Array]:
        ranges = zip(self.peak.ranges.items(), points[1:], strict=True)
        values = {name: low + (high - low) * expit(y) for (name, (low, high)), y in ranges}
        return values | {"error_scale": np.exp(self._ln_scale + _REACH * np.tanh(points[0] / 2))}

    def at(self, point: Array) -> Covariance:
        values = self.parameters(point)
        variances = self.peak.variances(self._frequencies, self._frequencies[:1], values)
        return _PeakCovariance(self, float(values["error_scale"]), np.repeat(variances, 2))

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        return lambda other: (covariance := self.at(other), covariance.products(columns))


class _PeakCovariance(Covariance):
    chi2 = dof = GAUSSIAN_DOF

    def __init__(self, model: WhiteWithPeak, scale: float, variances: Array) -> None:
        self._model, self._scale = model, scale
        roots = np.sqrt(variances) / scale
        loudness = roots * np.sqrt(model.inner.diagonal())
        felt = np.flatnonzero(loudness >= min(math.sqrt(_NEGLIGIBLE), loudness.max()))
        # Beyond this a double cannot tell a variance from infinite.
        excess = np.maximum(loudness[felt] / 1e6, 1.0)
        self._waves = model.waves[:, felt] * (roots := roots[felt] / excess)
        matrix = model.inner[np.ix_(felt, felt)] * np.outer(roots, roots) + np.eye(len(felt))
        self._factor = cho_factor(matrix, check_finite=False)
        ln_det = 2 * np.log(self._factor[0].diagonal() * excess).sum()
        self._data = self._split(model.data)
        misfit = self._data @ self._data / scale**2
        self.ln_null = model.ln_constant - model.freedom * math.log(scale) - (misfit + ln_det) / 2

    def _split(self, whitened: Array) -> Array:
        """What the most probable process leaves of each column, above its own standard scores."""
        scores = cho_solve(self._factor, self._waves.T @ whitened, check_finite=False)
        return np.concatenate([whitened - self._waves @ scores, scores])

    def products(self, columns: Array) -> Array:
        parts = np.column_stack([self._split(self._model.whitened(columns)), self._data])
        return parts.T @ parts / self._scale**2

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        model, error = self._model, self._model.series.error
        whitened = model.data - model.whitened(signal)
        left = self._split(whitened)[: len(signal)]
        return left * error, (whitened - left) * error, self._scale * error
