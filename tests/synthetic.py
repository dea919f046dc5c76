"""Synthetic residuals that the tests of several packages share."""

import numpy as np

from polhode import Precession, Pulsar, Series
from polhode.hypotheses.interface import Context

PULSAR = Pulsar(0.4, 6e-14)


def wave_context(noise, amplitude=1.0, period=(250, 350), size=40, seed=0):
    """A 300-day sinusoid of `amplitude` ms in white noise of 1 ms."""
    rng = np.random.default_rng(seed)
    mjd = np.sort(rng.uniform(50000, 51500, size))
    value = 1e-3 * (amplitude * np.sin(2 * np.pi * mjd / 300) + rng.normal(size=size))
    series = Series(mjd, value, 1e-3, "residual")
    return Context(series, Precession(PULSAR, period, epoch=50750), noise, 0.0)


def sinusoid(cycles, size=200, span=6000, amplitude=2e-3, error=1e-4):
    """Synthetic residuals on random dates."""
    rng = np.random.default_rng(0)
    days = np.r_[0, np.sort(rng.uniform(0, span, size - 2)), span]
    value = amplitude * np.sin(2 * np.pi * cycles * days / span) + error * rng.normal(size=size)
    return Series(50000 + days, value, error, "residual")
