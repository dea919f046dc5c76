"""What a table or a set of TOAs records of a delay in the pulses."""

from collections.abc import Callable
from functools import cache

import numpy as np

from polhode.physics.timing import derivative_and_scale
from polhode.units import DAY, Array


def observe(
    delay: Callable[[Array], Array],
    days: Array,
    observable: str,
    spin_period: float,
    window: float,
    timescale: float,
) -> Array:
    """The observable at `days`, of a delay in seconds that is a function of days.

    A rate is the slope or the curvature of a parabola fitted across the stride window, or with no
    window across a ten-thousandth of `timescale`, the days in which the delay changes.
    """
    order, scale = derivative_and_scale(observable, spin_period)
    if order == 0:
        return delay(days)
    half = window / 2 if window else 5e-5 * timescale
    nodes, weights = _legendre(min(48 + int(24 * window / timescale), 512) if window else 3)
    weights = weights * (1.5 * nodes if order == 1 else 3.75 * (3 * nodes**2 - 1))
    values = delay((days[:, None] + half * nodes).ravel())
    values = values.reshape(*values.shape[:-1], len(days), len(nodes))
    return scale * ((values - values[..., :1]) @ weights) / (half * DAY) ** order


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)
