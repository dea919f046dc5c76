"""What a signal may have gained by fitting red noise that is faster than the noise's Fourier terms.

The terms end at some frequency, and loud timing noise does not. A sharp signal has harmonics out
there, with no rival for that power, and can win by thousands in ln_bayes on noise alone.
"""

import math
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from polhode._units import Array
from polhode.noise.fourier import RedLikelihood
from polhode.noise.likelihood import Likelihood
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import Draws

_DRAWS = 12
_MOST_PLACES = 3000
_LUCK = 4.0  # a search over periods finds noise this many times its mean power
_HARMLESS, _HARMLESS_SHARE = 2.0, 0.1  # a gain in ln_bayes, and as a share of it


@dataclass(frozen=True)
class TruncationBias:
    """The most of ln_bayes that may be such noise, and the number of terms that would cover it."""

    gain: float
    terms: int


def bias_of_harmonics(
    problem: Problem, outer: Array, shapes: Draws, ln_bayes: float
) -> TruncationBias | None:
    """From posterior draws in random order. None if the gain is too small to matter."""
    red = problem.likelihood
    if not _may_be_biased(red, ln_bayes):
        return None
    count = problem.harmonics
    up_to = np.tile(np.tri(count + 1, count, -1), 2)
    places, gains = np.empty((2, _DRAWS, count))
    for row, coefficients in enumerate(shapes[:_DRAWS].coefficients(problem.space, count)):
        point = outer[:, row]
        period = float(problem.period_and_drift(point[problem.clock])[0])
        places[row] = np.arange(1, count + 1) * red.series.span / period
        steps = np.diff(problem.gram_at(point).ln_ratio(up_to * coefficients))
        gains[row] = np.minimum(steps, _LUCK * red.loudness(point[problem.noise], places[row]))
    return _charged(red, places, gains / _DRAWS, ln_bayes)


def bias_of_signal(
    red: Likelihood, point: Array, signal: Array, ln_bayes: float
) -> TruncationBias | None:
    """The same for a signal of any form, from its periodogram, under the noise at `point`."""
    if not _may_be_biased(red, ln_bayes):
        return None
    weights, series = red.white_weights(point), red.series
    fast = red.beyond_the_terms(signal, weights)
    places = np.arange(red.terms + 1.0, min(len(series) / 2, _MOST_PLACES) + 1)
    turns = 2j * np.pi * (series.mjd - series.mjd[0]) / series.span
    power = np.array([abs(np.exp(place * turns) @ (weights * fast)) ** 2 for place in places])
    gains = power / (power.sum() + 1e-300) * (weights @ fast**2) / 2
    return _charged(red, places, np.minimum(gains, _LUCK * red.loudness(point, places)), ln_bayes)


def _may_be_biased(red: Likelihood, ln_bayes: float) -> TypeGuard[RedLikelihood]:
    # With a term for every two points, faster noise is only an alias of what the terms hold.
    return isinstance(red, RedLikelihood) and 2 * red.terms < len(red.series) and ln_bayes > 0


def _charged(
    red: Likelihood, places: Array, gains: Array, ln_bayes: float
) -> TruncationBias | None:
    beyond, harmless = places > red.terms, max(_HARMLESS, _HARMLESS_SHARE * ln_bayes)
    if (gain := float(gains[beyond].sum())) < harmless:
        return None
    order = np.argsort(places[beyond])
    left = gain - np.cumsum(gains[beyond][order])
    covered = places[beyond][order][np.argmax(left < harmless / 2)]
    # Well past that, or the signal would only move its gain to the next harmonic.
    terms = math.ceil(max(1.3 * covered, 1.6 * red.terms))
    return TruncationBias(gain, min(terms, math.ceil(len(red.series) / 2)))
