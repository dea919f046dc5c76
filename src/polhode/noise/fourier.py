"""Red noise on a Fourier basis, with an EFAC and an EQUAD for each backend.

The covariance is C = N + T Phi T^T. N is diagonal, with the variances (EFAC sigma)^2 + EQUAD^2 of
TempoNest. T holds the linear terms, which have flat priors, and the Fourier terms.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import expit, logit

from polhode._units import DAY, Array
from polhode.data._pulsar import Pulsar
from polhode.data._series import Series
from polhode.noise.fourier_cholesky import NEGLIGIBLE, CholeskyCovariance, WhiteSums
from polhode.noise.fourier_qr import QRCovariance
from polhode.noise.likelihood import Covariance, Likelihood
from polhode.noise.linear_terms import LinearTerms
from polhode.noise.settings import Noise
from polhode.noise.spin import PowerLaw
from polhode.periodic.gram import response

LOG10_EFAC = (-1.0, 2.0)
LOG10_EQUAD_OVER_ERROR = (-3.0, 4.0)  # over the backend's median error

# Below 1 / span, in its units: steep spectra have most of their power there.
_SLOW_FREQUENCIES = np.array([0.125, 0.25, 0.5])
_ALWAYS_KEPT = 20
_ILL_CONDITIONED = (
    3e4  # the data's rms in errors, above which the normal equations are not even tried
)
_MOST_ROUNDING = 0.02  # in ln L
# Left-out residuals are not independent, so their joint likelihood is too sure of itself.
_CAUTION = 0.8


class RedLikelihood(Likelihood):
    """Red noise with `terms` multiples of 1 / span, and lower ones unless `noise.terms` is set."""

    def __init__(
        self,
        series: Series,
        linear: LinearTerms,
        noise: Noise,
        pulsar: Pulsar,
        window: float,
        terms: int,
    ) -> None:
        self.series, self.linear, self.terms = series, linear, terms
        self.spectrum = PowerLaw(noise.log10_amplitude, noise.index)
        names = np.full(len(series), "all") if series.backend is None else series.backend
        self.backends, self._backend_of = np.unique(names, return_inverse=True)
        self._members = [np.flatnonzero(names == name) for name in self.backends]
        self._typical_error = np.array([np.median(series.error[rows]) for rows in self._members])
        size = len(self.spectrum.ranges)
        whites = range(size, size + 2 * len(self.backends), 2)
        self.blocks = (slice(0, size), *(slice(start, start + 2) for start in whites))

        slow = _SLOW_FREQUENCIES if noise.terms is None else _SLOW_FREQUENCIES[:0]
        multiples = np.concatenate([slow, np.arange(1.0, terms + 1)])
        widths = np.concatenate([slow / math.sqrt(2), np.ones(terms)])
        if len(slow):
            widths[len(slow)] = 1.5 - 1 / math.sqrt(2)
        seconds = series.span * DAY
        self._frequencies, self._widths = multiples / seconds, widths / seconds
        self._respond = partial(response, series.observable, pulsar, window)
        self._response = self._respond(self._frequencies) ** 2

        angle = 2 * np.pi * (series.mjd - series.mjd[0]) / series.span
        self._fourier = _waves(np.arange(1.0, terms + 1), angle)
        flat = (linear.whitened_basis * series.error[:, None]).T
        self._dense = np.vstack([flat, linear.removed(_waves(slow, angle).T).T])
        self._slow = len(slow)
        self._ill_conditioned = bool(np.std(linear.data / series.error) > _ILL_CONDITIONED)
        self._set_reference()

    def _set_reference(self) -> None:
        """Take a smooth fit out of the data, and carry it as coefficients.

        Timing noise can be 1e6 errors tall. Its chi-squared would drown the likelihood in rounding.
        """
        kept = min(self.terms, _ALWAYS_KEPT)
        basis = np.vstack([self._dense, self._fourier[: 2 * kept]])
        whitened, data = (basis / self.series.error).T, self.linear.data / self.series.error
        multiple = np.maximum(self._frequencies / self._frequencies[self._slow], 1.0)
        stiffness = np.repeat(multiple[: self._slow + kept] ** 2, 2)
        stiffness *= np.linalg.norm(1 / self.series.error) / np.linalg.norm(data) * 3
        penalty = np.diag(np.concatenate([np.zeros(self.linear.count), stiffness]))
        target = np.concatenate([data, np.zeros(len(penalty))])
        # What these terms cannot follow counts as scatter. Fitted as if it were not, it would buy
        # huge coefficients that cancel, and those cause the very rounding that is to be avoided.
        scatter = 1.0
        for _ in range(2):
            stacked = np.vstack([whitened, scatter * penalty])
            self._reference = np.linalg.lstsq(stacked, target, rcond=None)[0]
            remainder = self.linear.data - self._reference @ basis
            scatter = max(1.0, float(np.std(remainder / self.series.error)))
        self._dense_and_data = np.vstack([self._dense, self.linear.data, remainder])

    def _white_values(self, logits: Array, backend: int | slice) -> tuple[Array, Array]:
        """EFAC and EQUAD from their logits, which are the two rows."""
        efac = 10 ** np.interp(expit(logits[0]), (0, 1), LOG10_EFAC)
        equad = 10 ** np.interp(expit(logits[1]), (0, 1), LOG10_EQUAD_OVER_ERROR)
        return efac, equad * self._typical_error[backend]

    def _spectrum_values(self, points: Array) -> dict[str, Array]:
        ranges = self.spectrum.ranges.items()
        return {
            n: low + (high - low) * expit(y)
            for (n, (low, high)), y in zip(ranges, points, strict=False)
        }

    def parameters(self, points: Array) -> dict[str, Array]:
        values = self._spectrum_values(points)
        for backend, (name, block) in enumerate(zip(self.backends, self.blocks[1:], strict=True)):
            efac, equad = self._white_values(points[block], backend)
            values[f"efac_{name}"], values[f"log10_equad_{name}"] = efac, np.log10(equad)
        return values

    def white_weights(self, point: Array) -> Array:
        """The diagonal of N^-1."""
        efac, equad = self._white_values(point[self.blocks[0].stop :].reshape(-1, 2).T, slice(None))
        return 1 / (
            (efac[self._backend_of] * self.series.error) ** 2 + equad[self._backend_of] ** 2
        )

    def variances(self, point: Array) -> Array:
        """The prior variance of the cosine and of the sine at each frequency."""
        values = self._spectrum_values(point)
        return self.spectrum.variances(self._frequencies, self._widths, values) * self._response

    def loudness(self, point: Array, multiples: Array) -> Array:
        """The spectrum over the white noise's, at these multiples of 1 / span, terms or not."""
        step, values = 1 / (self.series.span * DAY), self._spectrum_values(point)
        variances = self.spectrum.variances(step * multiples, np.full_like(multiples, step), values)
        return (
            variances * self._respond(step * multiples) ** 2 * self.white_weights(point).sum() / 2
        )

    def beyond_the_terms(self, signal: Array, weights: Array) -> Array:
        """What is left of a signal after a least-squares fit of the linear and Fourier terms."""
        root = np.sqrt(weights)
        basis = (np.vstack([self._dense, self._fourier]) * root).T
        basis /= np.linalg.norm(basis, axis=0) + 1e-300
        return signal - basis @ np.linalg.lstsq(basis, signal * root, rcond=1e-10)[0] / root

    def _needed(self, variances: Array, weights: Array) -> int:
        felt = np.flatnonzero(variances[self._slow :] * weights.sum() / 2 > NEGLIGIBLE)
        return max(min(self.terms, _ALWAYS_KEPT), felt[-1] + 1 if len(felt) else 0)

    def _white_sums(self, weights: Array, terms: int) -> WhiteSums:
        # Products of two terms are sums and differences of frequencies, up to twice the highest.
        # The last two rows, which shift each term by the highest, reach those in the same pass.
        fourier, size = self._fourier[: 2 * terms], len(self._dense_and_data)
        weighted = np.vstack([self._dense_and_data, np.ones_like(weights), fourier[-2:]])
        weighted *= weights
        cross = weighted @ fourier.T
        plain, by_cosine, by_sine = cross[size:].view(complex)
        waves = np.concatenate([[weights.sum()], plain, by_cosine + 1j * by_sine]).view(float)
        dense = weighted[:size] @ self._dense_and_data.T
        return WhiteSums(weights, dense, cross[:size], waves, float(np.log(weights).sum()))

    def _covariance(
        self, sums: WhiteSums, variances: Array, searching: bool = False
    ) -> CholeskyCovariance | QRCovariance:
        """By the normal equations, unless rounding would spoil them at this point.

        A search only shapes a proposal, and spends most of its time where the misfit is huge.
        """
        if not self._ill_conditioned:
            fast = CholeskyCovariance(self, sums, variances)
            if fast.rounding < _MOST_ROUNDING + searching * 1e-4 * fast.misfit:
                return fast
        return QRCovariance(self, sums.weights, variances)

    def at(self, point: Array) -> CholeskyCovariance | QRCovariance:
        return self.with_spectra(point, np.empty((0, 0)))[0]

    def with_spectra(self, point: Array, spectra: Array) -> list[CholeskyCovariance | QRCovariance]:
        weights = self.white_weights(point)
        variances = [self.variances(spectrum) for spectrum in (point, *spectra)]
        sums = self._white_sums(weights, max(self._needed(each, weights) for each in variances))
        return [self._covariance(sums, each) for each in variances]

    def products_under(self, covariances: Sequence[Covariance], columns: Array) -> list[Array]:
        fast = [each for each in covariances if isinstance(each, CholeskyCovariance)]
        sums = max(fast, key=lambda each: len(each._fourier))._sums(columns) if fast else ()
        return [_products(each, columns, sums) for each in covariances]

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        sums = self._white_sums(self.white_weights(point), self.terms)
        column_sums = self._column_sums(columns, sums.weights, self.terms)

        def at(spectrum: Array) -> tuple[Covariance, Array]:
            covariance = self._covariance(sums, self.variances(spectrum), searching=True)
            return covariance, _products(covariance, columns, column_sums)

        return at

    def _column_sums(
        self, columns: Array, weights: Array, terms: int
    ) -> tuple[Array, Array, Array]:
        """The columns' products under N^-1 with themselves, both forms of the data, and T."""
        weighted = np.multiply(columns.T, weights, order="C")
        dense = weighted @ self._dense_and_data.T
        cross = np.hstack([dense[:, :-2], weighted @ self._fourier[: 2 * terms].T])
        return weighted @ columns, dense[:, -2:], cross

    def white_scores(self, covariance: Covariance, signal: Array) -> list[Callable[[Array], Array]]:
        """Each point's likelihood under the prediction from all the others."""
        misses, spreads = covariance.leave_one_out(signal)

        def score(backend: int, logits: Array) -> Array:
            rows = self._members[backend]
            efac, equad = self._white_values(logits, backend)
            total = np.outer(efac**2, self.series.error[rows] ** 2) + (equad**2)[:, None]
            total += spreads[rows]
            return -0.5 * _CAUTION * (misses[rows] ** 2 / total + np.log(total)).sum(axis=1)

        return [partial(score, backend) for backend in range(len(self.backends))]

    def first_guess(self) -> Array:
        """The stated errors, under a spectrum generous enough to hold all of the data's power."""
        point = np.zeros(self.dimension)
        point[self.blocks[0].stop :: 2] = logit(np.interp(0, LOG10_EFAC, (0, 1)))
        point[self.blocks[0].stop + 1 :: 2] = -1.0
        point[1] = -1.0
        low, high = self.spectrum.ranges["red_log10_amplitude"]
        shortfall = np.log10(np.var(self.linear.data) / self.variances(point)[self._slow :].sum())
        point[0] = logit(np.clip(0.5 + shortfall / 2 / (high - low), 0.02, 0.98))
        return point


def _products(covariance: Covariance, columns: Array, sums: Sequence[Array]) -> Array:
    """The columns' products, from their sums where the factorisation can use those."""
    if isinstance(covariance, CholeskyCovariance):
        return covariance.products_from(*sums)
    return covariance.products(columns)


def _waves(multiples: Array, angle: Array) -> Array:
    """Rows of cos and sin, in turn, of each multiple of the angle."""
    rows = np.empty((2 * len(multiples), len(angle)))
    np.multiply.outer(multiples, angle, out=rows[::2])
    np.sin(rows[::2], out=rows[1::2])
    np.cos(rows[::2], out=rows[::2])
    return rows
