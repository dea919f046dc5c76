"""A first look over every period and drift, with free harmonic amplitudes in place of a star."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logit

from polhode.errors import InputError
from polhode.noise.covariance import Covariance
from polhode.noise.evidence import NoiseEvidence
from polhode.noise.likelihood import Likelihood
from polhode.noise.modes import Optimiser
from polhode.periodic.problem import LARGEST_DRIFT, Problem
from polhode.sampling.logits import Score, ln_logistic
from polhode.sampling.mixture import Mixture
from polhode.sampling.weights import Indices, relative
from polhode.sampling.workers import Workers
from polhode.units import Array

MOST_CELLS = 400_000

_HARMONICS = 3
_STEPS_A_CYCLE = 6  # grid steps for each cycle gained over the span
_BATCH = 32
_LOUDNESS = (4.0, 30.0, 1e3)  # prior variances of an amplitude, over its measured variance
_MOST_COMPONENTS = 1500
# In logits: the indices at which the ridge is found, and steps down in amplitude from it.
_RIDGE_INDICES = (-2.5, -1.4, -0.6, 0.0, 0.6, 1.4, 2.5)
_RIDGE_DROPS = (0.0, 0.06, 0.16)
_SCORES = 40_000  # cells times spectra, beyond which fewer spectra are tried


@dataclass(frozen=True, eq=False)
class Scan:
    """Cells of the period and its drift: centres and sizes, as columns, and rough log evidences.

    `spectra` has the spectrum that suits each cell best.
    """

    centres: Array
    sizes: Array
    ln_bayes: Array
    ln_prior_mass: Array
    cycles: Array
    spectra: Array

    def proposal(self) -> Mixture:
        ln_mass = self.ln_bayes + self.ln_prior_mass
        # Flattened beyond what is expected of noise, so that one high peak does not hide the rest.
        ln_mass -= 0.8 * np.maximum(self.ln_bayes - 6, 0)
        best = np.argsort(ln_mass)[-_MOST_COMPONENTS:]
        return self._cells(best, relative(ln_mass[best]), 0.6)

    def around(self, coordinates: Array) -> Mixture:
        """A few cells about the one nearest to this point."""
        distance = (((self.centres - coordinates[:, None]) / self.sizes) ** 2).sum(axis=0)
        return self._cells(distance.argmin(keepdims=True), np.ones(1), 1.5)

    def _cells(self, cells: Indices, weights: Array, width: float) -> Mixture:
        factors = width * self.sizes.T[cells, :, None] * np.eye(len(self.sizes))
        return Mixture(weights / weights.sum(), self.centres.T[cells].copy(), factors)

    def candidates(self) -> list[int]:
        """The cells of the peaks that may matter, and of the best one's multiples and half."""
        remaining = self.ln_bayes + self.ln_prior_mass
        # High peaks gain the most from noise of their own, so the ranking among them is rough.
        floor = remaining.max() - np.clip(remaining.max() + 6, 2, 12)
        peaks: list[int] = []
        while len(peaks) < 3 and remaining.max() > floor:
            peaks.append(int(remaining.argmax()))
            remaining[np.abs(self.cycles - self.cycles[peaks[-1]]) < 1] = -np.inf
        for ratio in (0.5, 2.0, 1 / 3):
            near = np.flatnonzero(np.abs(self.cycles - ratio * self.cycles[peaks[0]]) < 0.3)
            if len(near) and remaining[near].max() > -2:
                peaks.append(int(near[remaining[near].argmax()]))
        return peaks


def scan(problem: Problem, noise: Array, trials: Array, workers: Workers) -> Scan:
    """Score a grid that is fine enough for the second harmonic to stay in step across a cell.

    A signal can take the place of some red noise, so the spectra in the rows of `trials`, the
    likeliest first, are tried beside that of `noise`.
    """
    centres, sizes, ln_mass = _grid(problem)
    periods, drifts = problem.period_and_drift(centres)
    spectra = trials[: _SCORES // len(periods)]
    covariances = problem.likelihood.with_spectra(noise, spectra)
    spectra = np.vstack([noise[: spectra.shape[1]], spectra])
    ln_noise = np.array([each.ln_likelihood for each in covariances]) + ln_logistic(spectra.T)

    def score(start: int) -> Array:
        cells = range(start, min(start + _BATCH, len(periods)))
        waves = [problem.basis.columns(periods[i], drifts[i], _HARMONICS)[0] for i in cells]
        columns = np.hstack([wave[:, -_HARMONICS:] for wave in waves]).view(float)
        own = np.arange(columns.shape[1]).reshape(len(cells), -1)
        products = [covariance.products(columns) for covariance in covariances]
        inner = np.concatenate([each[own[:, :, None], own[:, None]] for each in products])
        data = np.concatenate([each[-1][own] for each in products])
        return _ln_bayes(inner, data, covariances[0]).reshape(len(covariances), -1)

    ln_bayes = np.hstack(workers.map(score, range(0, len(periods), _BATCH)))
    ln_bayes += (ln_noise - ln_noise[0])[:, None]
    cycles, best = problem.basis.series.span / periods, spectra[ln_bayes.argmax(axis=0)]
    return Scan(centres, sizes, ln_bayes.max(axis=0), ln_mass, cycles, best.T)


def likely_spectra(likelihood: Likelihood, null: NoiseEvidence, rng: np.random.Generator) -> Array:
    """First blocks, as rows, that a signal might make probable: near the mode, and on its ridge.

    The amplitude and the index of the spin noise trade against each other, so the ridge runs far.
    """
    if not likelihood.blocks:
        return np.empty((0, 0))
    optimiser, (block, fitted) = Optimiser(likelihood, null.mode), null.proposal[0]
    score, trials = optimiser.spectrum_score(), [fitted.widened(2.0).draw(10, rng)]
    for index in _RIDGE_INDICES:
        rest = np.r_[index, optimiser.point[block][2:]][:, None]
        optimiser.maximise(slice(0, 1), partial(_with_rest, score, rest), 0.3)
        trials += [np.vstack([[optimiser.point[0] - drop], rest]) for drop in _RIDGE_DROPS]
    spectra = np.hstack(trials)
    heights = score(spectra) + ln_logistic(spectra)
    order = np.argsort(-heights)
    return spectra.T[order[heights[order] > heights.max() - 25]]


def _with_rest(score: Score, rest: Array, amplitude: Array) -> Array:
    return score(np.vstack([amplitude, rest]))


def _grid(problem: Problem) -> tuple[Array, Array, Array]:
    low, high = problem.periods
    span, axes = problem.basis.series.span, []
    steps = (
        int(_STEPS_A_CYCLE * span * (1 / low - 1 / high)) + 8 if problem.period_is_free else 1,
        int(_STEPS_A_CYCLE * 2 * LARGEST_DRIFT * problem.reach / low) + 4 if problem.drifts else 1,
    )
    if steps[0] * steps[1] > MOST_CELLS:
        raise InputError(
            f"periods from {low:g} to {high:g} days over {span:.0f} days of data take "
            f"{steps[0] * steps[1]:,} trials, and the limit is {MOST_CELLS:,}: narrow the range"
        )
    if problem.period_is_free:
        edges = -np.log(np.linspace(1 / low, 1 / high, steps[0] + 1) * low) / np.log(high / low)
        axes.append(edges)
    if problem.drifts:
        axes.append(np.linspace(0, 1, steps[1] + 1))
    middle = np.reshape(np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in axes)), (len(axes), -1))
    width = np.reshape(np.meshgrid(*(np.diff(e) for e in axes)), (len(axes), -1))
    return logit(middle), width / (middle * (1 - middle)), np.log(width).sum(axis=0)


def _ln_bayes(inner: Array, data: Array, covariance: Covariance) -> Array:
    """The mean evidence over a few loudnesses, and over which harmonics take part."""
    measured = np.einsum("cii->ci", inner).reshape(len(inner), -1, 2).mean(axis=2).repeat(2, axis=1)
    scale = 1 / np.sqrt(np.maximum(measured, 1e-9 * np.median(measured.max(axis=1))))
    inner, data = inner * scale[:, :, None] * scale[:, None], data * scale
    options = []
    for rows in (slice(0, 2), slice(2, 4), slice(0, 4), slice(0, 6)):
        levels, axes = np.linalg.eigh(inner[:, rows, rows])
        power = np.einsum("ci,cij->cj", data[:, rows], axes) ** 2
        for loudness in _LOUDNESS:
            gain = 1 + loudness * np.maximum(levels, 0)
            explained = np.minimum(
                (power * loudness / gain).sum(axis=1) / covariance.chi2, 1 - 1e-12
            )
            options.append(
                -covariance.dof / 2 * np.log1p(-explained) - np.log(gain).sum(axis=1) / 2
            )
    return np.logaddexp.reduce(options, axis=0) - np.log(len(options))
