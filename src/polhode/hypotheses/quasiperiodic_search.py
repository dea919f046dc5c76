"""The evidence for a quasi-periodic process: that of the noise with its peak, over that without."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from polhode._units import Array
from polhode.hypotheses.interface import Context
from polhode.noise.evidence import (
    EFFORT,
    NoiseEvidence,
    proposal_at,
)
from polhode.noise.likelihood import Likelihood
from polhode.noise.modes import Anchor, Landscape
from polhode.noise.term import NoiseTerm
from polhode.noise.white_likelihood import WhiteLikelihood
from polhode.periodic.problem import Problem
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


def find_components(
    peak: NoiseTerm,
    periods: tuple[float, float],
    arena: Context,
    null: NoiseEvidence,
    workers: Workers,
) -> tuple[Problem, list[Blocks], slice]:
    likelihood, start, around_null = _extended(peak, arena, null)
    problem, spectrum = Problem.of_noise(likelihood), likelihood.blocks[0]
    own, prior = (
        slice(spectrum.stop - len(peak.ranges), spectrum.stop),
        prior_proposal(len(peak.ranges)),
    )
    bins = arena.series.span * (1 / periods[0] - 1 / periods[1])
    count = int(max(_FEWEST_DRAWS, _DRAWS_A_BIN * bins))
    floor, strata, modes = arena.likelihood.at(null.point).ln_likelihood + _FELT, [], []
    for held, noise in _noises(arena, start, around_null, own):
        score = _peak_score(problem, held, own)
        seen = weighted_draws(score, prior, count, workers)
        if held is not start and seen.ln_target.max() < floor - _HOPELESS:
            continue
        if noise is not None:
            fitted, seen = fit_proposal(score, prior, EFFORT, workers, seen)
            strata.append([*noise, (own, blend([(0.9, fitted), (0.1, prior)]))])
        for candidate in _candidates(periods, seen, floor, arena.series.span):
            landscape = Landscape(problem, Anchor(held))
            landscape.point[own] = candidate
            modes.append((landscape.climb(4), landscape))
    modes.sort(key=lambda mode: -mode[0])
    kept: list[float] = []
    for height, landscape in modes:
        cycles = arena.series.span / float(_period(periods, landscape.point[own.start]))
        if height > modes[0][0] - _FORGOTTEN and all(abs(cycles - other) > 1 for other in kept):
            kept.append(cycles)
            strata.append(proposal_at(landscape, workers))

    return problem, strata, own


class _ScaleFirst(Likelihood):
    """White noise with its factor F in the first block, before the process."""

    blocks = (slice(0, 5),)

    def __init__(self, inner: Likelihood) -> None:
        self.inner, self.series, self.linear = inner, inner.series, inner.linear
        self.with_term, self.priors = inner.with_term, inner.priors  # type: ignore[assignment]

    with_term = priors = None  # type: ignore[assignment]

    def given_white(self, point, expected=None):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return lambda first: self.inner.at(np.roll(first, -1))

    def parameters(self, points: Array) -> dict[str, Array]:
        return self.inner.parameters(np.roll(points, -1, axis=0))


def _extended(
    peak: NoiseTerm, arena: Context, null: NoiseEvidence
) -> tuple[Likelihood, Array, Blocks]:
    added, likelihood = len(peak.ranges), arena.likelihood.with_term(peak)
    if isinstance(arena.likelihood, WhiteLikelihood):
        around = [(slice(0, 1), broad([0.0], [2 / 12 / math.sqrt(2 * arena.likelihood.dof)]))]
        return _ScaleFirst(likelihood), np.zeros(1 + added), around
    size = arena.likelihood.blocks[0].stop
    blocks = [
        (block if block.start < size else slice(block.start + added, block.stop + added), mixture)
        for block, mixture in null.proposal
    ]
    return likelihood, np.insert(null.point, size, np.zeros(added)), blocks


def _noises(
    arena: Context, start: Array, around_null: Blocks, own: slice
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


def _period(ends: tuple[float, float], coordinate: Array) -> Array:
    low, high = ends
    return low * (high / low) ** expit(coordinate)


def _candidates(
    ends: tuple[float, float], seen: Weighted, floor: float, span: float
) -> Iterator[Array]:
    """The best draw, that at twice its period, and up to two at other periods that pass `floor`."""
    heights = seen.ln_target - ln_logistic(seen.points)
    periods, floor = _period(ends, seen.points[0]), max(floor, heights.max() - 2 * _FORGOTTEN)
    low, high = ends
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
