"""What a signal may have gained by fitting red noise that is faster than the noise's Fourier terms.

The terms end at some frequency, and loud timing noise does not. A sharp signal has harmonics out
there, with no rival for that power, and can win by thousands in ln_bayes on noise alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from polhode._units import Array
from polhode.inference.engine._problem import Problem
from polhode.inference.engine._shape_sampling import Draws
from polhode.inference.likelihood._red_likelihood import RedLikelihood

_DRAWS = 12
_LUCK = 4.0  # a search over periods finds noise this many times its mean power
_HARMLESS, _HARMLESS_SHARE = 2.0, 0.1  # a gain in ln_bayes, and as a share of it


@dataclass(frozen=True)
class Overreach:
    """The most of ln_bayes that may be such noise, and the number of terms that would cover it."""

    gain: float
    terms: int


def find_overreach(
    problem: Problem, outer: Array, shapes: Draws, ln_bayes: float
) -> Overreach | None:
    """From posterior draws in random order. None if the gain is too small to matter."""
    red, harmless = problem.likelihood, max(_HARMLESS, _HARMLESS_SHARE * ln_bayes)
    # With a term for every two points, faster noise is only an alias of what the terms hold.
    if not isinstance(red, RedLikelihood) or 2 * red.terms >= len(red.series) or ln_bayes <= 0:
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
    beyond = places > red.terms
    if (gain := float(gains[beyond].sum()) / _DRAWS) < harmless:
        return None
    order = np.argsort(places[beyond])
    left = gain - np.cumsum(gains[beyond][order]) / _DRAWS
    covered = places[beyond][order][np.argmax(left < harmless / 2)]
    # Well past that, or the signal would only move its gain to the next harmonic.
    terms = math.ceil(max(1.3 * covered, 1.6 * red.terms))
    return Overreach(gain, min(terms, math.ceil(len(red.series) / 2)))
