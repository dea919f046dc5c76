"""Catch a table whose values are in another unit than the one it was read in."""

import numpy as np

from polhode._errors import InputError
from polhode._units import DAY
from polhode.data._pulsar import Pulsar
from polhode.data._series import Series

_LEAST_TURNS = 1e-8
_MOST_SPIN_CHANGE = 1e-3
_GUESSES = {
    "period": ("s", "'1e-9 ns'"),
    "frequency": ("'1e9 Hz'", "nHz"),
    "nudot": ("'1e15 Hz/s'", "'1e-15 Hz/s'"),
    "residual": ("'1e9 s'", "ns, us or ms"),
}


def check_scale(series: Series, pulsar: Pulsar) -> None:
    """Refuse values that are orders of magnitude away from what the pulsar could show.

    The scatter about a line is expressed as a fractional change of spin over T = span / 2 pi. It
    is too large above 1e-3 plus 100 times the spin-down over T. It is too small when it, and the
    errors too, move the pulse by less than 1e-8 turns in T: the best timing reaches about 1e-5.
    """
    if series.design is not None or len(series) < 4 or series.span <= 0:
        return
    x = (series.mjd - series.mjd.mean()) / series.span
    centred = series.value - np.median(series.value)
    scatter = float(np.std(centred - np.polyval(np.polyfit(x, centred, 1), x)))
    period, time = pulsar.spin_period, series.span * DAY / (2 * np.pi)
    to_spin_change = {
        "period": 1e-9 / period,
        "frequency": period,
        "nudot": period * time,
        "residual": 1 / time,
    }[series.observable]
    largest = _MOST_SPIN_CHANGE + 100 * abs(pulsar.spin_period_derivative) * time / period
    size = max(scatter, float(np.median(series.error)))
    too_large = scatter * to_spin_change > largest
    if too_large or size * to_spin_change * time / period < _LEAST_TURNS:
        raise InputError(
            f"{series.source or 'the series'}: the values vary by {scatter:.2g} {series.unit}, far "
            f"too {'much' if too_large else 'little'} for a pulsar with a period of {period:.3g} s;"
            f" give their unit with --unit, such as {_GUESSES[series.observable][too_large]}"
        )
