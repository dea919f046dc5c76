"""The evidence for a quasi-periodic process: that of the noise with its peak, over that without."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from polhode._units import Array
from polhode.analysis.diagnostics import sampling_doubts
from polhode.hypotheses.interface import Arena, Weighing
from polhode.hypotheses.quasiperiodic import Quasiperiodic
from polhode.noise.evidence import (
    EFFORT,
    Null,
    integrate_noise,
    proposal_at,
)
from polhode.noise.likelihood import WhiteLikelihood
from polhode.noise.low_rank import LowRankUpdate
from polhode.noise.modes import Anchor, Landscape
from polhode.noise.quasiperiodic import ScaledWhite, WithPeak
from polhode.periodic.problem import Problem
from polhode.periodic.truncation import bias_of_signal
from polhode.sampling.importance import Blocks
from polhode.sampling.logits import ln_logistic
from polhode.sampling.mixture import blend, broad
from polhode.sampling.scoring import Score, fit_proposal, prior_proposal, weighted_draws
from polhode.sampling.tempering import Weighted
from polhode.sampling.workers import Workers

_FEWEST_DRAWS = 400
_DRAWS_A_BIN = 12  # in the first search, for each step of 1 / span in the range of frequencies
_FELT = 3.0  # a peak that gains this much log likelihood may move the rest of the noise
_FORGOTTEN = 10.0
_HOPELESS = 30.0
_WEAKENING = 0.25  # of the amplitude's coordinate: nearly a factor of ten in the usual prior


def weigh_peak(
    peak: Quasiperiodic, arena: Arena, null: Null, precision: float, workers: Workers
) -> Weighing:
    """Search for peaks over several noises, then climb from the tallest with the noise free."""
    likelihood, start, around_null = _extended(peak, arena, null)
    problem, spectrum = Problem.of_noise(likelihood), likelihood.blocks[0]
    own, prior = (
        slice(spectrum.stop - len(peak.ranges), spectrum.stop),
        prior_proposal(len(peak.ranges)),
    )
    bins = arena.series.span * (1 / peak.periods[0] - 1 / peak.periods[1])
    count = int(max(_FEWEST_DRAWS, _DRAWS_A_BIN * bins))
    floor, strata, modes = arena.likelihood.at(null.point).ln_null + _FELT, [], []
    for held, noise in _noises(arena, start, around_null, own):
        score = _peak_score(problem, held, own)
        seen = weighted_draws(score, prior, count, workers)
        if held is not start and seen.ln_target.max() < floor - _HOPELESS:
            continue
        if noise is not None:
            fitted, seen = fit_proposal(score, prior, EFFORT, workers, seen)
            strata.append([*noise, (own, blend([(0.9, fitted), (0.1, prior)]))])
        for candidate in _candidates(peak, seen, floor, arena.series.span):
            landscape = Landscape(problem, Anchor(held))
            landscape.point[own] = candidate
            modes.append((landscape.climb(4), landscape))
    modes.sort(key=lambda mode: -mode[0])
    kept: list[float] = []
    for height, landscape in modes:
        cycles = arena.series.span / float(_period(peak, landscape.point[own.start]))
        if height > modes[0][0] - _FORGOTTEN and all(abs(cycles - other) > 1 for other in kept):
            kept.append(cycles)
            strata.append(proposal_at(landscape, workers))

    wanted = math.sqrt(max(precision**2 - null.error**2, precision**2 / 2))
    integral = integrate_noise(problem, strata, wanted, workers)
    error = math.hypot(integral.error, null.error)
    samples = likelihood.parameters(integral.points)
    scales = {n: 10 ** samples.pop(f"log10_{n}") for n in ("period", "rms", "coherence")}
    ln_bayes, best = integral.ln_evidence - null.ln_evidence, likelihood.at(integral.best)
    process = best.process(arena.silence) if isinstance(best, LowRankUpdate) else arena.silence
    noise_point = likelihood.of_base(integral.best)
    return Weighing(
        ln_bayes,
        error,
        scales | {"harmonic_ratio": samples["harmonic_ratio"]} | samples,
        arena.silence,
        best,
        (*null.weighing.doubts, *sampling_doubts(integral.diagnostics, error, precision)),
        truncation=bias_of_signal(arena.likelihood, noise_point, process, ln_bayes),
    )


def _extended(peak: Quasiperiodic, arena: Arena, null: Null) -> tuple[WithPeak, Array, Blocks]:
    """The noise model with the peak's coordinates, and the null's point and proposal within it."""
    added = len(peak.ranges)
    if isinstance(arena.likelihood, WhiteLikelihood):
        white = ScaledWhite(arena.likelihood)
        around = [(slice(0, 1), broad([0.0], [white.spread]))]
        return WithPeak(white, peak, arena.window), np.zeros(1 + added), around
    likelihood = WithPeak(arena.likelihood, peak, arena.window)
    size = likelihood.own.start
    blocks = [
        (block if block.start < size else slice(block.start + added, block.stop + added), mixture)
        for block, mixture in null.proposal
    ]
    return likelihood, np.insert(null.point, size, np.zeros(added)), blocks


def _noises(
    arena: Arena, start: Array, around_null: Blocks, own: slice
) -> Iterator[tuple[Array, Blocks | None]]:
    """Points to hold the noise at, some with a proposal for the noise around them.

    Noise alone may have absorbed the process whole, as a flat power law or as an EQUAD, and then no
    peak gains over it. So the power law is also weakened and switched off, and errors as stated.
    """
    yield start, around_null
    if arena.noise.kind == "white":
        return
    weaker = start.copy()
    weaker[0] -= _WEAKENING
    yield weaker, None
    off = np.append([-8.0, 0.0], start[2:])
    white = [(block, mixture) for block, mixture in around_null if block.start]
    yield off, [(slice(0, 2), broad([min(start[0], 1.0) - 1.2, 0.0], [0.9, 1.5])), *white]
    stated = np.append(weaker[: own.stop], arena.likelihood.first_guess()[own.start :])
    points = (np.delete(each, own) for each in (start, stated))
    inflated, plain = (arena.likelihood.at(each).error for each in points)
    if np.median(inflated / plain) > 2:
        yield stated, None


def _peak_score(problem: Problem, held: Array, own: slice) -> Score:
    score = Landscape(problem, Anchor(held)).spectrum_score()
    return lambda points: score(
        np.vstack([np.tile(held[: own.start, None], len(points.T)), points])
    )


def _period(peak: Quasiperiodic, coordinate: Array) -> Array:
    low, high = peak.periods
    return low * (high / low) ** expit(coordinate)


def _candidates(peak: Quasiperiodic, seen: Weighted, floor: float, span: float) -> Iterator[Array]:
    """The best draw, that at twice its period, and up to two at other periods that pass `floor`."""
    heights = seen.ln_target - ln_logistic(seen.points)
    periods, floor = _period(peak, seen.points[0]), max(floor, heights.max() - 2 * _FORGOTTEN)
    low, high = peak.periods
    for rank in range(3):
        top = int(heights.argmax())
        if heights[top] < floor - (0 if rank else _FORGOTTEN):
            return
        yield seen.points[:, top]
        if rank == 0 and heights[top] >= floor and 2 * periods[top] < high:
            doubled = seen.points[:, top].copy()
            doubled[0] = logit(np.log(2 * periods[top] / low) / np.log(high / low))
            doubled[-1] = 1.0  # a strong second harmonic
            yield doubled
        heights[np.abs(periods[top] / periods - 1) < max(0.1, periods[top] / span)] = -np.inf
