"""The evidence for a quasi-periodic process: that of the noise with its peak, over that without."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from polhode._units import Array
from polhode.inference._adaptation import Effort, Weighted
from polhode.inference._anchors import Anchor, Landscape, prior_proposal
from polhode.inference._blockwise import Blocks, fit_proposal
from polhode.inference._judgement import sampling_doubts
from polhode.inference._likelihood import Likelihood
from polhode.inference._mixture import blend, broad
from polhode.inference._noise_evidence import Null, integrate_noise, without_signal
from polhode.inference._problem import ln_logistic
from polhode.inference._weighing import Arena, Weighing
from polhode.inference._white_peak import WhiteWithPeak
from polhode.inference._workers import Workers
from polhode.models._quasiperiodic import PowerLawWithPeak, Quasiperiodic
from polhode.models._spectra import PowerLaw

_EFFORT = Effort(batch=256, kept=50, patch=35)
_DRAWS_A_BIN = 12  # in the first search, for each step of 1 / span in the range of frequencies
_FELT = 3.0  # a peak that gains this much log likelihood may move the rest of the noise
_FORGOTTEN = 10.0


def weigh_peak(
    peak: Quasiperiodic, arena: Arena, null: Null, precision: float, workers: Workers
) -> Weighing:
    """Search for peaks over the noise as it is, then climb from the tallest with the noise free."""
    likelihood, start, around_null = _extended(peak, arena, null)
    own = slice(likelihood.blocks[0].stop - len(peak.ranges), likelihood.blocks[0].stop)
    problem = without_signal(arena, likelihood)
    spectrum_score = Landscape(problem, Anchor(start)).spectrum_score()

    def score(points: Array) -> Array:
        held = np.repeat(start[: own.start, None], points.shape[1], axis=1)
        return spectrum_score(np.vstack([held, points]))

    prior = prior_proposal(len(peak.ranges))
    bins = arena.series.span * (1 / peak.periods[0] - 1 / peak.periods[1])
    fitted, seen = fit_proposal(score, prior, _EFFORT, workers, int(_DRAWS_A_BIN * bins))
    strata = [[*around_null, (own, blend([(0.8, fitted), (0.2, prior)]))]]

    floor = arena.likelihood.at(null.point).ln_null + _FELT
    modes = []
    for candidate in _candidates(peak, seen, floor, arena.series.span):
        point = start.copy()
        point[own] = candidate
        landscape = Landscape(problem, Anchor(point))
        modes.append((landscape.climb(5), landscape))
    modes.sort(key=lambda mode: -mode[0])
    kept: list[float] = []
    for height, landscape in modes:
        cycles = arena.series.span / float(_period(peak, landscape.point[own.start]))
        if height > modes[0][0] - _FORGOTTEN and all(abs(cycles - other) > 1 for other in kept):
            kept.append(cycles)
            strata.append(_around(landscape, workers))

    wanted = math.sqrt(max(precision**2 - null.error**2, precision**2 / 2))
    integral = integrate_noise(likelihood, strata, wanted, workers)
    error = math.hypot(integral.error, null.error)
    samples = likelihood.parameters(integral.points)
    scales = {n: 10 ** samples.pop(f"log10_{n}") for n in ("period", "rms", "coherence")}
    return Weighing(
        integral.ln_evidence - null.ln_evidence,
        error,
        scales | {"harmonic_ratio": samples["harmonic_ratio"]} | samples,
        arena.silence,
        likelihood.at(integral.best),
        (*null.weighing.doubts, *sampling_doubts(integral.diagnostics, error, precision)),
    )


def _extended(peak: Quasiperiodic, arena: Arena, null: Null) -> tuple[Likelihood, Array, Blocks]:
    """The noise model with the peak's coordinates, and the null's point and proposal within it."""
    added = len(peak.ranges)
    if arena.noise.kind == "white":
        white = WhiteWithPeak(peak, arena)
        return white, np.zeros(1 + added), [(slice(0, 1), broad([0.0], [white.scale_spread]))]
    power_law = PowerLaw(arena.noise.log10_amplitude, arena.noise.index)
    size = len(power_law.ranges)
    blocks = [
        (block if block.start < size else slice(block.start + added, block.stop + added), mixture)
        for block, mixture in null.proposal
    ]
    likelihood = arena.likelihood_with(PowerLawWithPeak(power_law, peak))
    return likelihood, np.insert(null.point, size, np.zeros(added)), blocks


def _period(peak: Quasiperiodic, coordinate: Array) -> Array:
    low, high = peak.periods
    return low * (high / low) ** expit(coordinate)


def _candidates(peak: Quasiperiodic, seen: Weighted, floor: float, span: float) -> Iterator[Array]:
    """The best draws at up to three separate periods, and the best at twice its own period."""
    heights = seen.ln_target - ln_logistic(seen.points)
    periods, floor = _period(peak, seen.points[0]), max(floor, heights.max() - 4 * _FORGOTTEN)
    low, high = peak.periods
    for rank in range(3):
        top = int(heights.argmax())
        if heights[top] < floor:
            return
        yield seen.points[:, top]
        if rank == 0 and 2 * periods[top] < high:
            doubled = seen.points[:, top].copy()
            doubled[0], doubled[-1] = logit(np.log(2 * periods[top] / low) / np.log(high / low)), 1
            yield doubled
        heights[np.abs(periods[top] / periods - 1) < max(0.1, periods[top] / span)] = -np.inf


def _around(landscape: Landscape, workers: Workers) -> Blocks:
    """A proposal for each block at a mode. The spectrum's is started from its curvature there."""
    spectrum, *_ = landscape.problem.likelihood.blocks
    centre, score = landscape.point[spectrum], landscape.spectrum_score()
    steps = np.geomspace(1.5, 0.003, 8)
    trials = centre[:, None, None] + np.eye(len(centre))[:, :, None] * steps
    drops = score(centre[:, None]) - score(trials.reshape(len(centre), -1)).reshape(len(centre), -1)
    scales = np.where(drops < 2, steps, steps[-1]).max(axis=1)
    fitted, _ = fit_proposal(score, broad(centre.tolist(), scales), _EFFORT, workers)
    blocks = [(spectrum, fitted)]
    for block, white_score in landscape.white_scores():
        start = blend(
            [(0.5, prior_proposal(2)), (0.5, broad(landscape.point[block].tolist(), [0.4] * 2))]
        )
        fitted, _ = fit_proposal(white_score, start, _EFFORT, workers)
        blocks.append((block, blend([(0.98, fitted), (0.02, prior_proposal(2))])))
    return blocks
