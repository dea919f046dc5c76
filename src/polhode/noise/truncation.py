"""What a signal may have gained by fitting red noise that is faster than the noise's Fourier terms.

The terms end at some frequency, and loud timing noise does not. A sharp signal has harmonics out
there, with no rival for that power, and can win by thousands in ln_bayes on noise alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from polhode.noise.fourier import FourierSolver
from polhode.noise.likelihood import Likelihood, SumOfTerms
from polhode.noise.settings import MAX_RED_TERMS, Noise
from polhode.units import DAY, Array

_MOST_PLACES = 3000
_LUCK = 4.0  # a search over periods finds noise this many times its mean power
_HARMLESS, _HARMLESS_SHARE = 2.0, 0.1  # a gain in ln_bayes, and as a share of it


@dataclass(frozen=True)
class TruncationBias:
    """The most of ln_bayes that may be such noise, and the number of terms that would cover it."""

    gain: float
    terms: int


def may_be_biased(red: Likelihood, ln_bayes: float) -> TypeGuard[SumOfTerms]:
    # With a term for every two points, faster noise is only an alias of what the terms hold.
    return 0 < 2 * red.fourier_terms < len(red.series) and ln_bayes > 0


def most_gain(red: SumOfTerms, point: Array, places: Array) -> Array:
    """What fitting the power law could gain in ln L, at these multiples of 1 / span."""
    parts, step = red.parts(point), 1 / (red.series.span * DAY)
    assert isinstance(red.solver, FourierSolver) and parts.spin is not None
    variances = (
        parts.spin.variances(step * places, step) * red.solver.basis.response(step * places) ** 2
    )
    return _LUCK * variances * np.sum(1 / parts.variance) / 2


def bias_of_signal(
    red: Likelihood, point: Array, signal: Array, ln_bayes: float
) -> TruncationBias | None:
    """The bias of a signal of any form, from its periodogram, under the noise at `point`."""
    if not may_be_biased(red, ln_bayes):
        return None
    assert isinstance(red.solver, FourierSolver)
    series, root = red.series, red.parts(point).variance ** -0.5
    slow = (np.vstack([red.solver.basis.dense, red.solver.basis.fourier]) * root).T
    slow /= np.linalg.norm(slow, axis=0) + 1e-300
    fast = signal * root - slow @ np.linalg.lstsq(slow, signal * root, rcond=1e-10)[0]
    places = np.arange(red.fourier_terms + 1.0, min(len(series) / 2, _MOST_PLACES) + 1)
    turns = 2j * np.pi * (series.mjd - series.mjd[0]) / series.span
    power = np.array([abs(np.exp(place * turns) @ (root * fast)) ** 2 for place in places])
    gains = power / (power.sum() + 1e-300) * (fast @ fast) / 2
    return charged(red, places, np.minimum(gains, most_gain(red, point, places)), ln_bayes)


def charged(red: Likelihood, places: Array, gains: Array, ln_bayes: float) -> TruncationBias | None:
    beyond, harmless = places > red.fourier_terms, max(_HARMLESS, _HARMLESS_SHARE * ln_bayes)
    if (gain := float(gains[beyond].sum())) < harmless:
        return None
    order = np.argsort(places[beyond])
    left = gain - np.cumsum(gains[beyond][order])
    covered = places[beyond][order][np.argmax(left < harmless / 2)]
    # Well past that, or the signal would only move its gain to the next harmonic.
    terms = math.ceil(max(1.3 * covered, 1.6 * red.fourier_terms))
    return TruncationBias(gain, min(terms, math.ceil(len(red.series) / 2)))


def truncation_doubts(truncation: TruncationBias | None, noise: Noise) -> Iterator[str]:
    """Whether a signal may owe its evidence to noise that the red noise's terms do not reach."""
    if truncation:
        yield (
            f"up to {truncation.gain:.0f} of ln_bayes may come from high harmonics that fit timing "
            "noise faster than the red noise reaches, and another seed may differ by far more than "
            f"the stated error: {more_terms(noise, truncation.terms)}"
        )


def more_terms(noise: Noise, terms: int) -> str:
    """The advice that gives the red noise this many terms."""
    if terms > MAX_RED_TERMS:
        return "fit a shorter span"
    return f"try --{'' if noise.terms else 'min-'}red-terms {terms}"
