"""The evidence of a noise model with no signal in it."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from polhode._units import Array
from polhode.inference._anchors import Anchor, Landscape, null_anchor
from polhode.inference._blockwise import Blocks, Integral, integrate_blocks
from polhode.inference._gram import HarmonicBasis
from polhode.inference._judgement import sampling_doubts
from polhode.inference._likelihood import Likelihood
from polhode.inference._problem import Problem
from polhode.inference._weighing import Arena, Weighing
from polhode.inference._workers import Workers


@dataclass(frozen=True, eq=False)
class Null:
    """The noise alone: its most probable point, a proposal around it, and its evidence."""

    point: Array
    proposal: Blocks
    ln_evidence: float
    error: float
    weighing: Weighing


def weigh_noise(arena: Arena, precision: float, workers: Workers) -> Null:
    likelihood = arena.likelihood
    if not likelihood.dimension:
        covariance = likelihood.at(np.empty(0))
        weighing = Weighing(0.0, 0.0, {}, arena.silence, covariance)
        return Null(np.empty(0), [], covariance.ln_null, 0.0, weighing)
    problem = without_signal(arena, likelihood)
    point = null_anchor(problem).point
    proposal = Landscape(problem, Anchor(point)).noise_proposals(workers)
    integral = integrate_noise(likelihood, [proposal], precision, workers)
    weighing = Weighing(
        0.0,
        0.0,
        likelihood.parameters(integral.points),
        arena.silence,
        likelihood.at(integral.best),
        tuple(sampling_doubts(integral.diagnostics, integral.error, precision)),
    )
    return Null(point, proposal, integral.ln_evidence, integral.error, weighing)


def without_signal(arena: Arena, likelihood: Likelihood) -> Problem:
    """A problem whose only outer parameters are the noise's. Its shapes are never drawn."""
    basis = HarmonicBasis(arena.series, arena.model.pulsar, arena.epoch, arena.window)
    return Problem(cast(Any, None), likelihood, basis, (arena.period, arena.period))


def integrate_noise(
    likelihood: Likelihood, strata: list[Blocks], precision: float, workers: Workers
) -> Integral:
    score = partial(_ln_null, likelihood)
    return integrate_blocks(score, strata, likelihood.blocks, precision, workers)


def _ln_null(likelihood: Likelihood, points: Array) -> Array:
    return np.array([likelihood.at(point).ln_null for point in points.T])
