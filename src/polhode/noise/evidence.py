"""The evidence of a noise model with no signal in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polhode.noise.likelihood import Likelihood
from polhode.noise.modes import Mode, Optimiser, find_noise_mode
from polhode.sampling.block_sampler import Integral, integrate_blocks
from polhode.sampling.diagnostics import sampling_doubts
from polhode.sampling.proposals import Blocks
from polhode.sampling.workers import Workers
from polhode.units import Array


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The most probable noise with no signal, and a proposal for each of its blocks."""

    mode: Mode[None]
    proposal: Blocks


@dataclass(frozen=True, eq=False)
class NoiseEvidence(NoiseFit):
    integral: Integral
    doubts: tuple[str, ...] = ()


def fit_noise(likelihood: Likelihood, workers: Workers, mode: Mode[None] | None = None) -> NoiseFit:
    """`mode` spares the search, if it is known."""
    workers.report("fitting the noise", 0.0)
    mode = mode or find_noise_mode(likelihood)
    return NoiseFit(mode, Optimiser(likelihood, mode).proposal(workers))


def noise_evidence(
    likelihood: Likelihood, precision: float, workers: Workers, mode: Mode[None] | None = None
) -> NoiseEvidence:
    fit = fit_noise(likelihood, workers, mode)
    if not likelihood.dimension:
        exact = Integral(fit.mode.ln_posterior, 0.0, np.empty((0, 0)), fit.mode.point, {})
        return NoiseEvidence(fit.mode, fit.proposal, exact)
    integral = integrate_noise(likelihood, [fit.proposal], precision, workers)
    doubts = tuple(sampling_doubts(integral.diagnostics, integral.error, precision))
    return NoiseEvidence(fit.mode, fit.proposal, integral, doubts)


def integrate_noise(
    likelihood: Likelihood, components: Sequence[Blocks], precision: float, workers: Workers
) -> Integral:
    def score(points: Array) -> Array:
        return np.array([likelihood.at(point).ln_likelihood for point in points.T])

    def near(point: Array) -> Blocks:
        return Optimiser(likelihood, find_noise_mode(likelihood, point)).proposal(workers)

    blocks = likelihood.blocks
    return integrate_blocks(
        score, list(components), blocks, precision, workers, component_near=near
    )
