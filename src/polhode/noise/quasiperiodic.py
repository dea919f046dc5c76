"""The noise model with a quasi-periodic process added to it."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import expit, gammaln

from polhode._units import Array
from polhode.hypotheses.quasiperiodic import Quasiperiodic
from polhode.noise.likelihood import Covariance, Likelihood, WhiteLikelihood
from polhode.noise.low_rank import LowRankUpdate
from polhode.periodic.gram import GAUSSIAN_DOF, response
from polhode.simd import kernel

# ln F is integrated this far to either side of its value with no signal. It is a limit of the
# integral and no prior: the density 1 / F is the null's own, and its norm cancels.
_LN_SCALE_REACH = 12.0


class WithPeak(Likelihood):
    """The process's coordinates end the first block, after those of the noise's spectrum."""

    def __init__(self, base: Likelihood, peak: Quasiperiodic, window: float) -> None:
        self.base, self.peak, self._window = base, peak, window
        self.series, self.linear, self.terms = base.series, base.linear, base.terms
        added, first = len(peak.ranges), base.blocks[0].stop
        self.own = slice(first, first + added)
        shifted = (slice(block.start + added, block.stop + added) for block in base.blocks[1:])
        self.blocks = (slice(0, self.own.stop), *shifted)

    def of_base(self, points: Array) -> Array:
        return np.concatenate([points[: self.own.start], points[self.own.stop :]])

    def _values(self, points: Array) -> dict[str, Array]:
        ranges = zip(self.peak.ranges.items(), points[self.own], strict=True)
        return {name: low + (high - low) * expit(y) for (name, (low, high)), y in ranges}

    def parameters(self, points: Array) -> dict[str, Array]:
        return self._values(points) | self.base.parameters(self.of_base(points))

    def at(self, point: Array) -> Covariance:
        return self._added(self.base.at(self.of_base(point)), point)

    def _added(self, covariance: Covariance, point: Array) -> Covariance:
        series, weight = self.series, float(np.sum(covariance.error**-2.0))

        def seen(frequencies: Array) -> Array:
            return response(series.observable, self.peak.pulsar, self._window, frequencies)

        groups = self.peak.modes(self._values(point), series.span + self._window, seen, weight)
        days = series.mjd - series.mjd[0]
        rows = [_waves(days / period, indices, sizes) for period, indices, sizes in groups]
        return LowRankUpdate(covariance, np.vstack(rows).T) if rows else covariance

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        held = self.base.holding_white(self.of_base(point), columns[:, :0])
        base_at = lru_cache(1)(lambda spectrum: held(np.array(spectrum))[0])

        def at(first: Array) -> tuple[Covariance, Array]:
            covariance = self._added(base_at(tuple(first[: self.own.start])), first)
            return covariance, covariance.products(columns) if columns.size else np.empty((1, 1))

        return at

    def white_scores(self, covariance: Covariance, signal: Array) -> list[Callable[[Array], Array]]:
        return self.base.white_scores(covariance, signal)


@kernel
def _waves(cycles: Array, indices: Array, sizes: Array) -> Array:
    """Rows of size times cos and sin, in turn, of 2 pi (index + 1/2) cycles."""
    rows = np.empty((2 * len(indices), len(cycles)))
    step_cos, step_sin = np.cos(2 * np.pi * cycles), np.sin(2 * np.pi * cycles)
    cos, sin = np.empty_like(cycles), np.empty_like(cycles)
    for k in range(len(indices)):
        if k and indices[k] == indices[k - 1] + 1:
            for i in range(len(cycles)):
                cos[i], sin[i] = (
                    cos[i] * step_cos[i] - sin[i] * step_sin[i],
                    sin[i] * step_cos[i] + cos[i] * step_sin[i],
                )
        else:
            for i in range(len(cycles)):
                angle = 2 * np.pi * (indices[k] + 0.5) * cycles[i]
                cos[i], sin[i] = np.cos(angle), np.sin(angle)
        for i in range(len(cycles)):
            rows[2 * k, i], rows[2 * k + 1, i] = sizes[k] * cos[i], sizes[k] * sin[i]
    return rows


class ScaledWhite(Likelihood):
    """White noise with its factor F as a parameter, scaled so that its evidence is 1."""

    blocks = (slice(0, 1),)

    def __init__(self, white: WhiteLikelihood) -> None:
        self.series, self.linear, self._white = white.series, white.linear, white
        self.spread = 2 / _LN_SCALE_REACH / math.sqrt(2 * white.dof)
        half = white.dof / 2
        self._ln_norm = math.log(4 * _LN_SCALE_REACH) - gammaln(half)
        self._ln_norm += half * math.log(white.chi2 / 2)

    def parameters(self, points: Array) -> dict[str, Array]:
        typical = math.sqrt(self._white.chi2 / self._white.dof)
        return {"error_scale": typical * np.exp(_LN_SCALE_REACH * np.tanh(points[0] / 2))}

    def at(self, point: Array) -> Covariance:
        return _Scaled(self._white, float(self.parameters(point)["error_scale"]), self._ln_norm)

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        return lambda other: (covariance := self.at(other), covariance.products(columns))


class _Scaled(Covariance):
    chi2 = dof = GAUSSIAN_DOF

    def __init__(self, white: WhiteLikelihood, scale: float, ln_norm: float) -> None:
        self._white, self._scale, self.error = white, scale, scale * white.series.error
        self.ln_null = ln_norm - white.dof * math.log(scale) - white.chi2 / scale**2 / 2

    def products(self, columns: Array) -> Array:
        return self._white.products(columns) / self._scale**2

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        return *self._white.decompose(signal)[:2], self.error
