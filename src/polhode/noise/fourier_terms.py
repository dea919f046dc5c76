"""When the power law is cut off after a number of Fourier terms, and how many."""

import math

from polhode.data.series import Series
from polhode.noise.settings import MAX_RED_TERMS, Noise

_FEWEST_TERMS, _USUAL_TERMS, _AMPLE_TERMS = 30, 120, 160
_KALMAN_INDICES = (1.0, 9.0)


def red_terms(series: Series, noise: Noise, shortest_period: float) -> int:
    """The user's number of terms, or 0 for the Kalman solver, or enough for a stride table.

    Noise must be able to imitate the signal, or the signal wins by explaining noise. So a table's
    terms reach the fourth harmonic where that is cheap, and pass the second or else its Nyquist
    frequency.
    """
    if noise.terms:
        return int(noise.terms)
    low, high = noise.index
    if series.observable == "residual" and _KALMAN_INDICES[0] <= low < high <= _KALMAN_INDICES[1]:
        return 0
    cycles, nyquist = series.span / shortest_period, len(series) // 2
    signal = max(min(4.2 * cycles, _AMPLE_TERMS), min(2.1 * cycles, max(nyquist, _AMPLE_TERMS)))
    terms = max(_FEWEST_TERMS, signal, min(nyquist, _USUAL_TERMS), noise.min_terms or 0)
    return min(math.ceil(terms), MAX_RED_TERMS)
