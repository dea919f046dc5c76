"""The second derivative of the spin noise at any dates, from the Kalman smoother."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from polhode.noise.kalman.factor import KalmanFactor, Noise
from polhode.noise.kalman.gram_schmidt import factorised
from polhode.noise.kalman.smoother import Smoother
from polhode.noise.kalman.state_space import (
    YEAR,
    Integers,
    rates_for,
    spectral_level,
    state_space,
    variance_beyond,
)
from polhode.noise.kalman.tables import tabulate
from polhode.units import DAY, YEAR_DAYS, Array

_RESOLVED = 60.0  # seconds, however far apart the TOAs are


class Points(NamedTuple):
    """What is known of each TOA, a row each. The data are the last of `columns`."""

    mjd: Array
    epochs: Integers
    scales: Array
    variances: Array
    jitter: Array
    columns: Array


def _merged(toas: Points, dates: Array) -> tuple[Points, Integers]:
    """The TOAs with points that observe nothing at these dates, and those points' rows.

    One more point follows them all, so that each is at the start of a block.
    """
    times = np.concatenate([toas.mjd, dates.ravel(), [max(toas.mjd[-1], dates.max())]])
    order, columns = np.argsort(times, kind="stable"), []
    for values, fill in zip(toas[1:], (-1, 0.0, 1.0, 0.0, 0.0), strict=True):
        extra = np.full((dates.size + 1, *values.shape[1:]), fill)
        columns.append(np.concatenate([values, extra])[order])
    rows = np.argsort(order)[len(toas.mjd) : -1]
    return Points(times[order], *columns), rows.reshape(dates.shape)


def second_derivative(
    toas: Points,
    power_laws: list[tuple[float, float]],
    dates: Array,
    window: float,
    curvature: Array,
) -> tuple[Array, Array]:
    """What `KalmanCovariance.spin_derivative` describes, for dates in order.

    Let s(y) be the smoother's estimate from a column y, v its variance, and c the design's
    curvature. With the design's fit b, of covariance B, the mean is s(y - M b) + c b, and the
    variance is v + (c - s(M)) B (c - s(M))^T (Rasmussen & Williams 2006, section 2.7).
    """
    offsets = np.array([-0.5, 0.0, 0.5]) * window if window else np.zeros(1)
    points, rows = _merged(toas, np.add.outer(offsets, dates))
    # Every rate is kept: those too fast for the TOAs to feel still add to a derivative's variance.
    steps = np.diff(toas.mjd) / YEAR_DAYS
    rates = rates_for(steps.sum(), min(steps[steps > 0].min(), _RESOLVED / YEAR))
    weights = [math.inf, *((1 / toas.variances) @ toas.scales[:, 1:] ** 2)]
    orders = {int(index // 2) for _, index in power_laws}
    tables = tabulate(points.mjd, points.epochs, rates, orders, set(rows.ravel().tolist()))
    model = state_space(rates, power_laws, weights, tables.offsets)

    readouts, unresolved = np.zeros((len(offsets), len(model.driving))), 0.0
    (log10_amplitude, index), (order, _, _, walk, processes) = power_laws[0], model.layout[0]
    if window:
        readouts[:, 0] = np.array([1, -2, 1]) / (window / 2 * DAY) ** 2
    elif order > 2:
        readouts[0, 2] = YEAR**-2
    else:
        readouts[0, walk : walk + processes] = YEAR**-2
        unresolved = variance_beyond(rates, spectral_level(log10_amplitude, index), index) / YEAR**4

    scales = np.array([tables.in_blocks(scale) for scale in points.scales.T])
    noise = Noise(scales, points.variances, points.jitter)
    factor = KalmanFactor(tables, model, noise, with_history=True)
    basis, triangle = factorised(factor.whiten(points.columns), points.columns.shape[1])
    smoother, blocks = Smoother(factor), np.searchsorted(tables.bounds, rows + 1)
    estimates = np.einsum("js,jdsc->dc", readouts, smoother.states(basis.T)[blocks])
    curvature = solve_triangular(triangle[:-1, :-1], curvature.T, trans="T").T
    mean = estimates[:, -1] * triangle[-1, -1] + curvature @ triangle[:-1, -1]
    from_design = ((curvature - estimates[:, :-1]) ** 2).sum(axis=1)
    return mean, np.sqrt(smoother.variance_of_sums(blocks, readouts) + from_design + unresolved)
