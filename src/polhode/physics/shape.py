"""A star's shape: its moments of inertia, (epsilon, e2, lambda) and the precession period."""

from typing import Any

import numpy as np

from polhode.errors import InputError
from polhode.physics.checks import as_dates, checked_shape, on_separatrix, refuse_separatrix
from polhode.physics.rotation import Polhodes, cycle_angle
from polhode.units import DAY, Array, as_positive


def shape_from_moments(i1: Any, i2: Any, i3: Any) -> tuple[float, float]:
    """Return epsilon = (I3 - I1) / I1 and e2 = I3 (I2 - I1) / (I1 (I3 - I2)).

    The principal moments I1 <= I2 < I3 are in any one unit.
    """
    unit = str(getattr(i1, "unit", ""))
    i1, i2, i3 = (as_positive(moment, unit, "a moment of inertia") for moment in (i1, i2, i3))
    if not i1 <= i2 < i3:
        raise InputError("the moments must have I1 <= I2 < I3: with I2 = I3, e2 is infinite")
    return (i3 - i1) / i1, i3 / i1 * (i2 - i1) / (i3 - i2)


def moments_from_shape(epsilon: Any, e2: Any) -> tuple[float, float, float]:
    """Return I1, I2 and I3 in units of I1, from I3 / I2 = 1 + epsilon / (1 + e2)."""
    epsilon = as_positive(epsilon, "", "epsilon")
    e2, _ = checked_shape(e2, 0)
    return 1.0, (1 + epsilon) / (1 + epsilon / (1 + e2)), 1 + epsilon


def precession_period(*, spin_period: Any, epsilon: Any, e2: Any, lambda_: Any) -> float:
    """Return the precession period in days: the inverse of `Star.epsilon`.

    Pp = 4 K(m) sqrt(1 + e2) P / (2 pi A3 epsilon), with K(1/m) / sqrt(m) for K(m) when m > 1.
    """
    e2, lambda_ = checked_shape(e2, lambda_)
    refuse_separatrix(e2, lambda_)
    return float(cycle_angle(e2, lambda_)) / _angle_a_day(spin_period, epsilon)


def free_motion(days: Any, *, spin_period: Any, epsilon: Any, e2: Any, lambda_: Any) -> Array:
    """Return the unit angular momentum in the body frame, `days` after it crosses the 1-3 plane.

    This needs no period, so it covers the separatrix m = 1 too. There
    L = (-A1 sech tau, -tanh tau, A3 sech tau), with tau = 2 pi epsilon A3 t / (P sqrt(1 + e2)).
    """
    e2, lambda_ = checked_shape(e2, lambda_)
    times = as_dates(days)
    angle = times.ravel() * _angle_a_day(spin_period, epsilon)
    if on_separatrix(e2, lambda_):
        third = 1 / np.hypot(1, lambda_)
        tau = angle * third / np.sqrt(1 + e2)
        sech = 2 * np.exp(-np.abs(tau)) / (1 + np.exp(-2 * np.abs(tau)))
        components = -lambda_ * third * sech, -np.tanh(tau), third * sech
    else:
        components = Polhodes.of(0, 0, e2, lambda_).body_momentum(angle / cycle_angle(e2, lambda_))
    return np.stack(components, axis=-1).reshape(*times.shape, 3)


def _angle_a_day(spin_period: Any, epsilon: Any) -> float:
    turns = DAY / as_positive(spin_period, "s", "the spin period")
    return 2 * np.pi * turns * as_positive(epsilon, "", "epsilon")
