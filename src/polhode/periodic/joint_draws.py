"""Weighted draws of the noise and the period: a Gram matrix and a few hundred shapes for each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from polhode.periodic.joint_proposal import BLOCK, JointProposal, Region
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import Draws, draw_chunk
from polhode.sampling.logits import ln_logistic
from polhode.sampling.proposals import draw_blocks
from polhode.sampling.weights import Estimate, effective_size, ln_total, resample
from polhode.sampling.workers import Workers
from polhode.units import Array

KEPT_SHAPES = 8  # of each draw, for the posterior sample
_TASK = 12


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Points with their log weights, and `KEPT_SHAPES` posterior shapes of each.

    `ln_noise` is the log likelihood of the noise alone. `component` drew the point, and the shapes
    came from the proposal of the region `owner`.
    """

    points: Array
    ln_weights: Array
    ln_noise: Array
    component: Array
    owner: Array
    shapes: Draws

    @property
    def tried(self) -> int:
        return len(self.ln_weights)

    def estimate(self) -> Estimate:
        """The components have fixed counts, so only the scatter within each adds to the error."""
        total = ln_total(self.ln_weights)
        shares = np.exp(self.ln_weights - total)
        groups = (shares[self.component == each] for each in np.unique(self.component))
        error = np.sqrt(sum(len(group) * group.var(ddof=1) for group in groups))
        return Estimate(total - np.log(self.tried), float(error), effective_size(self.ln_weights))

    def reweighted(self, ln_factors: Array) -> Self:
        return replace(self, ln_weights=self.ln_weights + ln_factors)

    @classmethod
    def pooled(cls, runs: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls) if field.name != "shapes"]
        columns = {n: np.concatenate([getattr(run, n) for run in runs], axis=-1) for n in names}
        return cls(**columns, shapes=Draws.pooled([run.shapes for run in runs]))


def draw_jointly(
    problem: Problem, proposal: JointProposal, total: float, workers: Workers
) -> JointDraws:
    """About `total` scored points."""
    counts = proposal.counts * max(1, round(total / BLOCK))
    parts = zip(map(proposal.blocks, proposal.used), counts, strict=True)
    points = np.hstack([draw_blocks(each, problem.dimension, n, workers.rng) for each, n in parts])
    densities = proposal.ln_parts(points)
    owner, size = proposal.used[densities.argmax(axis=0)] // 2, points.shape[1]

    def score(start: int, rng: np.random.Generator) -> list[tuple[float, float, Draws]]:
        rows = range(start, min(start + _TASK, size))
        return [_score(problem, points[:, i], proposal.regions[owner[i]], rng) for i in rows]

    scored = [row for rows in workers.map_seeded(score, range(0, size, _TASK)) for row in rows]
    ln_noise, ln_signal = np.array([row[:2] for row in scored]).T
    return JointDraws(
        points=points,
        ln_weights=ln_noise + ln_signal + ln_logistic(points) - np.logaddexp.reduce(densities),
        ln_noise=ln_noise,
        component=np.repeat(proposal.used, counts),
        owner=owner,
        shapes=Draws.pooled([row[2] for row in scored]),
    )


def _score(
    problem: Problem, point: Array, region: Region, rng: np.random.Generator
) -> tuple[float, float, Draws]:
    """ln L of the noise alone, ln of the mean likelihood ratio of the shapes, and some to keep."""
    covariance = problem.likelihood.at(point[problem.noise_rows])
    gram = problem.gram(covariance, point[problem.period_rows])
    draws = draw_chunk(problem.space, gram, region.shapes, region.shapes_each, rng)
    if not len(draws):
        return covariance.ln_likelihood, -np.inf, Draws.weightless(len(draws.points), KEPT_SHAPES)
    ln_weights = draws.ln_weights
    ln_signal = ln_total(ln_weights) - np.log(draws.tried)
    return covariance.ln_likelihood, ln_signal, draws[resample(ln_weights, KEPT_SHAPES, rng)]
