"""Fit a mixture to weighted points: split them into flat patches, then smooth by EM."""

from collections.abc import Callable

import numpy as np

from polhode.sampling.mixture import SECTOR_SPACING, Mixture, blend
from polhode.simd import inlined, kernel
from polhode.units import Array

_EM_STEPS = 2


def fit_mixture(points: Array, weights: Array, patch: float, each: Callable = map) -> Mixture:
    """A mixture with a component for every `patch` effective points, or so.

    `each` maps a function over the sectors, perhaps on several threads.
    """
    sectors = np.round(points[0] / SECTOR_SPACING)
    groups = [sectors == sector for sector in np.unique(sectors)]
    return blend(list(each(lambda group: _fit(points[:, group], weights[group], patch), groups)))


def _fit(points: Array, weights: Array, patch: float) -> tuple[float, Mixture]:
    dimension, share = len(points), weights.sum()
    origin = points @ weights / share
    points = np.ascontiguousarray(points - origin[:, None])
    moments = _moments(points, weights / share)
    if len(weights) <= 2 * dimension:  # too few for a covariance, but the sector stays in sight
        return share, Mixture(np.ones(1), origin[None], np.eye(dimension)[None])
    mixture = Mixture(*_components(_split(points, moments, patch), dimension))
    for _ in range(_EM_STEPS if len(mixture.weights) > 1 else 0):
        parts = mixture.density(points, by_component=True)
        sums = parts @ (moments / (parts.sum(axis=0) + 1e-300)[:, None])
        mixture = Mixture(*_components(sums[sums[:, 0] > 1e-12], dimension))
    return share, Mixture(mixture.weights, mixture.centres + origin, mixture.factors)


@kernel
def _moments(points: Array, weights: Array) -> Array:
    """For each point: w, w^2, w x, and the lower triangle of w x x^T."""
    dimension, count = points.shape
    out = np.empty((count, 2 + dimension * (dimension + 3) // 2))
    for i in range(count):
        out[i, 0], out[i, 1], at = weights[i], weights[i] ** 2, 2 + dimension
        for row in range(dimension):
            out[i, 2 + row] = weights[i] * points[row, i]
            for column in range(row + 1):
                out[i, at] = weights[i] * points[row, i] * points[column, i]
                at += 1
    return out


@inlined
def _factor(sums: Array, factor: Array) -> float:
    """Fill `factor` with the Cholesky factor of these moments' covariance; return its ln det."""
    dimension = len(factor)
    at, ln_det = 2 + dimension, 0.0
    for row in range(dimension):
        for column in range(row + 1):
            value = (sums[at] - sums[2 + row] * sums[2 + column] / sums[0]) / sums[0]
            at += 1
            floor = 1e-10 * abs(value) + 1e-16
            for k in range(column):
                value -= factor[row, k] * factor[column, k]
            if row == column:
                factor[row, row] = np.sqrt(max(value, floor))
                ln_det += np.log(factor[row, row])
            else:
                factor[row, column] = value / factor[column, column]
    return ln_det


@kernel
def _components(sums: Array, dimension: int) -> tuple[Array, Array, Array]:
    count = len(sums)
    weights, centres = np.empty(count), np.empty((count, dimension))
    factors = np.zeros((count, dimension, dimension))
    for k in range(count):
        weights[k] = sums[k, 0]
        for row in range(dimension):
            centres[k, row] = sums[k, 2 + row] / sums[k, 0]
        _factor(sums[k], factors[k])
    return weights, centres, factors


@kernel
def _split(points: Array, moments: Array, patch: float) -> Array:
    """The summed moments of each patch. A patch is halved on the axis that flattens it most."""
    dimension, count = points.shape
    width = moments.shape[1]
    order, bounds = np.arange(count), np.zeros((count + 1, 2), np.int64)
    sums, halves = np.zeros((count + 1, width)), np.empty((dimension, 2, width))
    factor = np.zeros((dimension, dimension))
    for i in range(count):
        for j in range(width):
            sums[0, j] += moments[i, j]
    bounds[0, 1], patches, k = count, 1, 0
    while k < patches:
        start, end, best, least = bounds[k, 0], bounds[k, 1], -1, np.inf
        if sums[k, 0] ** 2 > 2 * patch * sums[k, 1]:
            halves.fill(0.0)
            for axis in range(dimension):
                middle = sums[k, 2 + axis] / sums[k, 0]
                for at in range(start, end):
                    i = order[at]
                    side = int(points[axis, i] > middle)
                    for j in range(width):
                        halves[axis, side, j] += moments[i, j]
                cost = 0.0
                for side in range(2):
                    half = halves[axis, side]
                    enough = half[0] ** 2 > 0.4 * patch * half[1]
                    cost += (
                        half[0] * (_factor(half, factor) - np.log(half[0])) if enough else np.inf
                    )
                if cost < least:
                    best, least = axis, cost
        if best < 0:
            k += 1
            continue
        middle, cut = sums[k, 2 + best] / sums[k, 0], start
        for at in range(start, end):
            if points[best, order[at]] <= middle:
                order[at], order[cut] = order[cut], order[at]
                cut += 1
        bounds[k, 1], bounds[patches, 0], bounds[patches, 1] = cut, cut, end
        for j in range(width):
            sums[k, j], sums[patches, j] = halves[best, 0, j], halves[best, 1, j]
        patches += 1
    return sums[:patches]
