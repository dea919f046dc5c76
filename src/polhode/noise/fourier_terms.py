"""How many terms the Fourier model gets."""

import math

from polhode.data.series import Series
from polhode.errors import InputError
from polhode.noise.settings import MAX_RED_TERMS, Noise

_FEWEST_TERMS, _USUAL_TERMS, _AMPLE_TERMS = 30, 120, 160
_MOST_GROWN_TERMS = 600  # the cost grows as their cube, so more are for the user to ask for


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


def can_grow(noise: Noise, terms: int) -> bool:
    """Whether the number of red-noise terms is ours to raise, and there is room to."""
    return not noise.terms and 0 < 1.2 * terms < _MOST_GROWN_TERMS


def grown(noise: Noise, terms: int) -> Noise:
    """The noise with as many of these terms as can be afforded."""
    return noise.with_terms(min(terms, _MOST_GROWN_TERMS))
