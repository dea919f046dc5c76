"""The evidence of a noise model with no signal in it."""

from dataclasses import dataclass

import numpy as np

from polhode._units import Array
from polhode.noise.likelihood import Likelihood
from polhode.noise.modes import Anchor, Landscape, null_anchor
from polhode.periodic.problem import Problem
from polhode.sampling.diagnostics import sampling_doubts
from polhode.sampling.importance import Blocks, Integral, integrate_blocks
from polhode.sampling.mixture import blend, broad
from polhode.sampling.scoring import fit_proposal, prior_proposal
from polhode.sampling.tempering import Effort
from polhode.sampling.workers import Workers

EFFORT = Effort(batch=384, kept=24, patch=30)


@dataclass(frozen=True, eq=False)
class NoiseEvidence:
    """The noise alone: its most probable point, a proposal around it, and its evidence."""

    point: Array
    proposal: Blocks
    integral: Integral
    doubts: tuple[str, ...] = ()


def noise_evidence(likelihood: Likelihood, precision: float, workers: Workers) -> NoiseEvidence:
    if not likelihood.dimension:
        point = np.empty(0)
        exact = Integral(likelihood.at(point).ln_likelihood, 0.0, np.empty((0, 0)), point, {})
        return NoiseEvidence(point, [], exact)
    problem = Problem.of_noise(likelihood)
    point = null_anchor(problem).point
    proposal = Landscape(problem, Anchor(point)).noise_proposals(workers)
    integral = integrate_noise(problem, [proposal], precision, workers)
    doubts = tuple(sampling_doubts(integral.diagnostics, integral.error, precision))
    return NoiseEvidence(point, proposal, integral, doubts)


def integrate_noise(
    problem: Problem, strata: list[Blocks], precision: float, workers: Workers
) -> Integral:
    likelihood = problem.likelihood

    def score(points: Array) -> Array:
        return np.array([likelihood.at(point).ln_likelihood for point in points.T])

    def climb(point: Array) -> Blocks:
        landscape = Landscape(problem, Anchor(point))
        landscape.climb(5)
        return proposal_at(landscape, workers)

    return integrate_blocks(score, strata, likelihood.blocks, precision, workers, climb=climb)


def proposal_at(landscape: Landscape, workers: Workers) -> Blocks:
    """A proposal for each block at a mode. The spectrum's is started from its curvature there."""
    spectrum, *_ = landscape.problem.likelihood.blocks
    centre, score = landscape.point[spectrum], landscape.spectrum_score()
    steps = np.geomspace(1.5, 0.003, 8)
    trials = centre[:, None, None] + np.eye(len(centre))[:, :, None] * steps
    drops = score(centre[:, None]) - score(trials.reshape(len(centre), -1)).reshape(len(centre), -1)
    scales = np.where(drops < 2, steps, steps[-1]).max(axis=1)
    fitted, _ = fit_proposal(score, broad(centre.tolist(), scales), EFFORT, workers)
    blocks = [(spectrum, fitted)]
    for block, white_score in landscape.white_scores():
        start = blend(
            [(0.5, prior_proposal(2)), (0.5, broad(landscape.point[block].tolist(), [0.4] * 2))]
        )
        fitted, _ = fit_proposal(white_score, start, EFFORT, workers)
        blocks.append((block, blend([(0.98, fitted), (0.02, prior_proposal(2))])))
    return blocks
