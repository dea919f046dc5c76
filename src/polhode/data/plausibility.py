"""Catch a table in a wrong unit, of the wrong sign, or of another pulsar."""

from dataclasses import replace

import numpy as np

from polhode.data.pulsar import Pulsar
from polhode.data.series import Series
from polhode.errors import InputError
from polhode.units import DAY

_LEAST_TURNS = 1e-8
_MOST_SPIN_CHANGE = 1e-3
# A table holds whole values, not residuals, when its level is this many times its scatter.
_WHOLE = {"nudot": 10.0, "period": 1e5, "frequency": 1e5}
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
    scatter = _scatter(series)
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


def with_level_checked(series: Series, pulsar: Pulsar) -> Series:
    """The series, with a doubt if it holds whole values that are not this pulsar's.

    The fit takes out the level, so nothing else would notice. A rate of the wrong sign is refused.
    """
    if series.observable not in _WHOLE or len(series) < 4 or series.span <= 0:
        return series
    check_scale(series, pulsar)
    level, spin = float(np.median(series.value)), pulsar.spin_period
    if abs(level) < _WHOLE[series.observable] * max(_scatter(series), np.median(series.error)):
        return series
    rate = -pulsar.spin_period_derivative / spin**2
    own = {"nudot": rate, "period": 1e9 * spin, "frequency": 1 / spin}[series.observable]
    name, ratio = series.source or "the series", level / own if own else np.inf
    if series.observable == "nudot" and -2 < ratio < -0.5:
        raise InputError(
            f"{name}: the values are near {level:.3g} Hz/s and the pulsar's nudot is {own:.3g}: "
            "reverse their sign, which decides the shape and the torque"
        )
    # Intermittent pulsars change their spin-down rate by a factor of up to 2.5.
    if 1 / 3 < ratio < 3:
        return series
    doubt = (
        f"{name}: the values are near {level:.3g} {series.unit} and the pulsar's own is {own:.3g}: "
        "check the unit and the spin, or subtract the level if it means nothing"
    )
    return replace(series, doubts=tuple(dict.fromkeys((*series.doubts, doubt))))


def _scatter(series: Series) -> float:
    """The standard deviation about a line."""
    x = (series.mjd - series.mjd.mean()) / series.span
    centred = series.value - np.median(series.value)
    return float(np.std(centred - np.polyval(np.polyfit(x, centred, 1), x)))
