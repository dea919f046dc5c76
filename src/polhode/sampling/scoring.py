"""Draws weighted by a likelihood over logits of prior quantiles, and proposals fitted to them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from polhode._units import Array
from polhode.sampling.logits import Score, ln_logistic
from polhode.sampling.mixture import Mixture, broad
from polhode.sampling.tempering import Effort, Weighted, adapt
from polhode.sampling.workers import Workers

_TASK, _CHEAP_TASK = 32, 64  # points scored at a time


class Proposal(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def ln_density(self, points: Array) -> Array: ...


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


def fit_proposal(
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

    return adapt(evaluate, start, effort, workers, first), joined_rounds(rounds)


def joined_rounds(rounds: Sequence[Weighted]) -> Weighted:
    columns = zip(*((r.points, r.ln_target, r.ln_proposal) for r in rounds), strict=True)
    return Weighted(*(np.concatenate(column, axis=-1) for column in columns))
