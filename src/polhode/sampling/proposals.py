"""Proposals over the logits of prior quantiles: mixtures, and products of them over blocks."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from polhode.sampling.logits import Score, ln_logistic
from polhode.sampling.mixture import Mixture, blend, broad
from polhode.sampling.tempering import Effort, Weighted, capped, refit, temper
from polhode.sampling.weights import effective_size
from polhode.sampling.workers import Workers
from polhode.units import Array

# Independent mixtures, each with the rows of a point that it covers: a slice, or their indices.
Blocks = list[tuple[Any, Mixture]]

_TASK, _CHEAP_TASK = 32, 64  # points scored at a time


class Proposal(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def ln_density(self, points: Array) -> Array: ...


def draw_blocks(blocks: Blocks, dimension: int, count: int, rng: np.random.Generator) -> Array:
    points = np.empty((dimension, count))
    for rows, mixture in blocks:
        points[rows] = mixture.draw(count, rng)
    return points


def ln_density_of_blocks(blocks: Blocks, points: Array) -> Array:
    start = np.zeros(points.shape[1])
    return sum((mixture.ln_density(points[rows]) for rows, mixture in blocks), start)


def prior_proposal(dimension: int) -> Mixture:
    """Close to the logistic prior, with heavier tails."""
    return broad([0.0] * dimension, [1.6] * dimension)


def weighted_draws(
    score: Score, proposal: Proposal, count: int, workers: Workers, cheap: bool = False
) -> Weighted:
    """Scored draws, shared among the threads in pieces that do not depend on their number."""
    points = proposal.draw(count, workers.rng)
    pieces = np.array_split(points, -(-count // (_CHEAP_TASK if cheap else _TASK)), axis=1)
    ln_target = np.concatenate(workers.map(score, pieces)) + ln_logistic(points)
    return Weighted(points, ln_target, proposal.ln_density(points))


def tempered_proposal(
    score: Score,
    start: Mixture,
    effort: Effort,
    workers: Workers,
    first: Weighted | None = None,
    cheap: bool = False,
) -> tuple[Mixture, Weighted]:
    """A mixture near the posterior, and every draw on the way. `first` are draws from `start`."""
    rounds = [] if first is None else [first]

    def evaluate(proposal: Mixture, count: int) -> Weighted:
        rounds.append(weighted_draws(score, proposal, count, workers, cheap))
        return rounds[-1]

    return temper(evaluate, start, effort, workers, first), Weighted.pooled(rounds)


def covering_proposal(points: Array, ln_weights: Array, workers: Workers) -> Mixture:
    """A mixture a little wider than a weighted sample, however few draws carry it."""
    power = 0.85
    while (size := effective_size(capped(power * ln_weights))) < 25 and power > 1e-4:
        power *= 0.8
    patch = 20 + len(points) * (len(points) + 3)  # twice the parameters of a component, and more
    fitted = refit(points, power * ln_weights, patch, 4 * size, workers)
    # Many small components follow a sample's accidents, and leave gaps that one large one covers.
    whole = fitted.merged()
    return blend([(0.6, fitted), (0.34, whole), (0.06, whole.widened(2))])


def local_proposal(points: Array, ln_weights: Array, centre: Array | None = None) -> Mixture:
    """Around the heaviest draw or `centre`, at three scales of the scatter of the draws near it."""
    centre = points[:, ln_weights.argmax()] if centre is None else centre
    likely = points[:, np.argsort(-ln_weights)[: max(len(ln_weights) // 2, 20)]] - centre[:, None]
    scales = np.clip(likely.std(axis=1), 1e-9, 2.0)
    nearest = np.argsort(((likely / scales[:, None]) ** 2).sum(axis=0))[: 30 * len(points)]
    gaps = likely[:, nearest].clip(-5, 5)  # another sector is no neighbour
    factor = np.linalg.cholesky(gaps @ gaps.T / len(nearest) + np.diag(1e-3 * scales) ** 2)
    factors = np.multiply.outer([0.7, 0.2, 0.04], factor).astype(float)
    return Mixture(np.array([0.5, 0.3, 0.2]), np.tile(centre, (3, 1)), factors)


def laplace_proposal(score: Score, mode: Array) -> Mixture:
    """A Student distribution with the posterior's curvature at `mode`, by finite differences."""
    height: Callable[[Array], Array] = lambda points: score(points) + ln_logistic(points)  # noqa: E731
    top = height(mode[:, None])[0]

    def curvature(step: Array) -> float:
        return float(2 * top - height(mode[:, None] + np.outer(step, [1, -1])).sum())

    # Steps of about one standard deviation, so that the quadratic holds where the draws will fall.
    steps, hessian = 1.5 * np.eye(len(mode)), np.zeros((len(mode),) * 2)
    for axis, step in enumerate(steps):
        while (bend := curvature(step)) > 3 and step[axis] > 1e-6:
            step /= min(np.sqrt(bend / 1.2), 10)
        hessian[axis, axis] = max(bend, 0.5)
    for i, j in combinations(range(len(mode)), 2):
        mixed = (curvature(steps[i] + steps[j]) - hessian[i, i] - hessian[j, j]) / 2
        limit = np.sqrt(hessian[i, i] * hessian[j, j])
        hessian[i, j] = hessian[j, i] = np.clip(mixed, -limit, limit)
    levels, axes = np.linalg.eigh(hessian)
    covariance = steps @ (axes / np.maximum(np.abs(levels), 0.25)) @ axes.T @ steps
    return Mixture(np.ones(1), mode[None].copy(), np.linalg.cholesky(covariance)[None])
