"""Check the settings of a run, and build the likelihood that they describe."""

import math
from typing import Any

from polhode._errors import InputError
from polhode._units import as_number
from polhode.data._plausibility import check_scale
from polhode.data._pulsar import Pulsar
from polhode.data._series import Series
from polhode.noise.fourier import RedLikelihood
from polhode.noise.likelihood import Likelihood, WhiteLikelihood
from polhode.noise.linear_terms import LinearTerms
from polhode.noise.settings import MAX_RED_TERMS, Noise

FINEST_PRECISION, COARSEST_PRECISION = 0.003, 1.0
MOST_CYCLES = 1e6

_FEWEST_TERMS, _USUAL_TERMS, _AMPLE_TERMS = 30, 120, 160
_MOST_GROWN_TERMS = 600  # the cost grows as their cube, so more are for the user to ask for


def chosen_noise(series: Series, noise: Noise | str | None) -> Noise:
    """Red for arrival times and white for tables, unless the caller says which."""
    if not isinstance(series, Series):
        raise InputError("the data must be a Series, such as polhode.read returns")
    if noise is None:
        noise = "white" if series.design is None else "red"
    return noise if isinstance(noise, Noise) else Noise(noise)


def checked_window(window: Any) -> float:
    days = as_number(window, "d", "the window")
    if days < 0:
        raise InputError(f"the window cannot be negative: {days:g}")
    return days


def checked_precision(precision: Any) -> float:
    error = as_number(precision, "", "the precision")
    if not FINEST_PRECISION <= error <= COARSEST_PRECISION:
        raise InputError(
            f"the precision must lie from {FINEST_PRECISION} to {COARSEST_PRECISION:g}, "
            f"not at {error:g}"
        )
    return error


def red_terms(series: Series, noise: Noise, shortest_period: float) -> int:
    """The number of Fourier terms: the user's, or else enough for the signal and for loud noise."""
    if noise.terms:
        return int(noise.terms)
    usual = min(len(series) // 2, _USUAL_TERMS)
    return max(terms_for(series.span / shortest_period), usual, int(noise.min_terms or 0))


def terms_for(cycles: float) -> int:
    """Fourier terms for data that span this many of the shortest period.

    Noise must be able to imitate the signal, or the signal wins by explaining noise. So the terms
    reach the fourth harmonic where that is cheap, and always pass the second.
    """
    terms = max(_FEWEST_TERMS, min(4.2 * cycles, _AMPLE_TERMS), 2.1 * cycles)
    if terms > MAX_RED_TERMS:
        raise InputError(
            f"red noise cannot cover a period that fits {cycles:.0f} times into the data (the "
            f"limit is {MAX_RED_TERMS / 2.1:.0f}): raise the shortest period, or use fewer years"
        )
    return math.ceil(terms)


def can_grow(noise: Noise, likelihood: Likelihood) -> bool:
    """Whether the number of red-noise terms is ours to raise, and there is room to."""
    return not noise.terms and 0 < 1.2 * likelihood.terms < _MOST_GROWN_TERMS


def grown(noise: Noise, terms: int) -> Noise:
    """The noise with as many of these terms as can be afforded."""
    return noise.with_terms(min(terms, _MOST_GROWN_TERMS))


def build_likelihood(
    series: Series,
    pulsar: Pulsar,
    noise: Noise,
    window: float,
    shortest_period: float,
) -> Likelihood:
    """The likelihood of the series under `noise`."""
    linear = LinearTerms(series, noise, pulsar)
    check_scale(series, pulsar)
    cycles = series.span / shortest_period
    if not 1e-3 < cycles < MOST_CYCLES:
        raise InputError(
            f"the data span {series.span:g} days, or {cycles:.3g} periods of {shortest_period:g} "
            f"days: a fit needs from 0.001 to {MOST_CYCLES:,.0f}"
        )
    if noise.kind == "white":
        return WhiteLikelihood(series, linear)
    terms = red_terms(series, noise, shortest_period)
    return RedLikelihood(series, linear, noise, pulsar, window, terms)
