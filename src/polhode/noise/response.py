"""What an observable records of a sinusoid in the TOAs.

This repeats `physics` on purpose: the pointwise check of the harmonics must share no formula.
"""

from collections.abc import Callable

import numpy as np

from polhode.data.pulsar import Pulsar
from polhode.physics.timing import DERIVATIVES
from polhode.units import DAY, Array

Response = Callable[[Array], Array]


def observable_factor(observable: str, pulsar: Pulsar) -> float:
    """What turns a time derivative of the timing residual into the observable."""
    spin = pulsar.spin_period
    return {"residual": 1.0, "period": 1e9 * spin}.get(observable, -1 / spin)


def window_gain(order: int, x: Array) -> Array:
    """What a parabola over a stride window passes of a sinusoid, x being pi window / period."""
    if order == 0 or not x.any():
        return np.ones_like(x)
    safe = np.maximum(x, 0.05)
    j1 = (np.sin(safe) / safe - np.cos(safe)) / safe
    if order == 1:
        return np.where(x < 0.05, 1 - x**2 / 10 + x**4 / 280, 3 * j1 / safe)
    j2 = (3 * j1 - np.sin(safe)) / safe
    return np.where(x < 0.05, 1 - x**2 / 14 + x**4 / 504, 15 * j2 / safe**2)


def response(observable: str, pulsar: Pulsar, window: float, frequencies: Array) -> Array:
    """The observable's amplitude for a wave of one second in the TOAs, at these Hz."""
    order = DERIVATIVES[observable]
    gain = window_gain(order, np.pi * frequencies * window * DAY)
    return observable_factor(observable, pulsar) * (2 * np.pi * frequencies) ** order * gain
