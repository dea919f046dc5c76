"""The symmetric top, e2 = 0, in elementary functions.

Akgün, Link & Wasserman (2006), the axisymmetric parts of appendices A and C.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from polhode.errors import InputError
from polhode.physics.checks import as_dates
from polhode.physics.harmonics import window_gain
from polhode.physics.star import Star
from polhode.physics.timing import Timing
from polhode.units import DAY, as_number, as_positive


class Tilt(NamedTuple):
    """The angles from the symmetry axis to the beam and to L, in degrees."""

    chi: float
    wobble: float

    @property
    def swing(self) -> float:
        """2 min(chi, wobble), in degrees."""
        return 2 * min(self)


def axisymmetric_period_residual(star: Star, mjd: Any) -> Timing:
    """Return both terms of the period residual in ns, for a star with e2 = 0.

    With tan theta = lambda and x = 2 pi cycles - phi, the geometric term is P^2 f / Pp for the
    paper's f_n less its mean. The spin-down term is a1 sin x - a2 sin 2x, where
    a1 = A sin 2 theta sin 2 chi / 2, a2 = A sin^2 theta sin^2 chi / 4 and
    A = a Pdot Pp / (2 pi (1 - a c0)).
    """
    if star.e2 or star.drift:
        raise InputError("the axisymmetric closed forms need e2 = 0 and no drift")
    cycles = star.phase + (as_dates(mjd) - star.epoch) / star.precession_period
    x = 2 * np.pi * (cycles % 1) - math.radians(star.phi)
    theta, chi = math.atan(star.lambda_), math.radians(star.chi)
    l1, l3, b1, b3 = math.sin(theta), math.cos(theta), math.sin(chi), math.cos(chi)
    if l1 == 0:
        return Timing(np.zeros_like(x), np.zeros_like(x))
    seconds = star.precession_period * DAY

    across = (b1 * np.sin(x)) ** 2
    top = b1 * b3 * l3 * np.cos(x) + l1 * (across + b3**2)
    f = -l1 / l3 * top / ((b3 * l1 + b1 * l3 * np.cos(x)) ** 2 + across)
    # A beam outside the cone of L loses one turn about L in each cycle.
    mean_f = (abs(b3) < l3) - 1 / l3
    geometric = star.spin_period**2 / seconds * (f - mean_f)

    braking = 1 - star.a * ((l3 * b3) ** 2 + (l1 * b1) ** 2 / 2)
    size = star.a * star.spin_period_derivative * seconds / (2 * np.pi * braking)
    spindown = size * l1 * b1 * (2 * l3 * b3 * np.sin(x) - l1 * b1 / 4 * np.sin(2 * x))
    return Timing(1e9 * geometric, 1e9 * spindown)


def invert_axisymmetric(
    first: Any,
    second: Any,
    *,
    spin_period_derivative: Any,
    precession_period: Any,
    a: Any = 1.0,
    window: Any = 0.0,
) -> tuple[Tilt, Tilt]:
    """Return the two symmetric stars whose spin-down term has these harmonics.

    `first` and `second` are the amplitudes, in ns, of the period residual at the precession period
    (days) and at half of it, as measured through a stride window of `window` days. They fix
    tan chi tan(wobble) = 8 a2 / a1 and, given `a`, cos chi cos(wobble). The solutions mirror each
    other: the first has the small wobble, the second the small chi. The geometric term is left
    out, so check it with `Star.timing` before trusting the second.
    """
    period = as_positive(precession_period, "d", "the precession period")
    a = as_positive(a, "", "a")
    length = as_number(window, "d", "the window")
    slowing = abs(as_number(spin_period_derivative, "", "the spin period derivative"))
    if a > 1 or not slowing:
        raise InputError("the inversion needs a <= 1 and a spin period derivative that is not 0")
    if not 0 <= length <= period / 2:
        raise InputError("the window must lie from 0 to half of the precession period")
    gains = window_gain(np.pi * length / period * np.array([1, 2]), 1)
    a1 = as_positive(first, "ns", "the first amplitude") / gains[0]
    a2 = as_positive(second, "ns", "the second amplitude") / gains[1]

    ratio = 8 * a2 / a1
    size = 1e9 * slowing * period * DAY / (2 * np.pi)
    cosines = math.sqrt(a1 / (a * (2 * size * ratio + a1 * (1 + ratio**2 / 2))))
    sines = ratio * cosines
    if cosines + sines > 1 + 1e-12:
        raise InputError(f"no axisymmetric star with a = {a:g} gives these two amplitudes")
    total, difference = math.acos(cosines - sines), math.acos(min(cosines + sines, 1))
    large, small = math.degrees(total + difference) / 2, math.degrees(total - difference) / 2
    return Tilt(large, small), Tilt(small, large)
