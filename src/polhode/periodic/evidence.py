"""The evidence and a posterior sample for any periodic hypothesis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode._units import Array
from polhode.noise.likelihood import Covariance
from polhode.periodic.joint_draws import KEPT_SHAPES, OuterDraws
from polhode.periodic.joint_sampling import OuterSampler
from polhode.periodic.phase_kernel import A
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import (
    FIRST_ROUND,
    CutPrior,
    Draws,
    explore,
    find_proposal,
    measure_prior,
    sample_to_size,
)
from polhode.periodic.truncation import TruncationBias, bias_of_harmonics
from polhode.sampling.weights import Indices, diagnose, ln_mean, resample
from polhode.sampling.workers import Workers

SAMPLES = 4000
MOST_HARMONICS = 128

# The exact signal of each draw at each point, with a row a draw, from its named parameters.
Pointwise = Callable[[dict[str, Array]], Array]

_CHECKED_DRAWS = 64
_CHECKED_IN_A_GROUP = 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """The Bayes factor against the noise alone, with equally weighted draws of the posterior.

    Column i of `outer` goes with draw i of `shapes`. `ln_likelihood` ranks the draws.
    """

    problem: Problem
    prior: CutPrior
    ln_bayes: float
    error: float
    outer: Array
    shapes: Draws
    ln_likelihood: Array
    diagnostics: dict[str, float]
    truncation: TruncationBias | None = None

    def parameters(self, index: NDArray[Any] | slice = slice(None)) -> dict[str, Array]:
        """The signal's parameters by name, with `period` and `drift`, then the noise's."""
        problem, outer = self.problem, self.outer[:, index]
        period, drift = problem.period_and_drift(outer[problem.clock])
        return {
            **self.shapes[index].parameters(problem.space),
            "period": period,
            **({"drift": drift} if problem.drifts else {}),
            **problem.likelihood.parameters(outer[problem.noise]),
        }

    def needs_more_terms(self, above: float) -> int:
        """How many the red noise needs, if it has too few and ln_bayes is `above` this. Else 0."""
        return self.truncation.terms if self.truncation and self.ln_bayes > above else 0

    def covariance(self, index: int) -> Covariance:
        return self.problem.likelihood.at(self.outer[self.problem.noise, index])


def integrate(
    problem: Problem,
    pointwise: Pointwise,
    precision: float,
    workers: Workers,
    first: Draws | None = None,
    grow_above: float = np.inf,
) -> Evidence:
    """Integrate over everything, adding harmonics until they agree with `pointwise`.

    `first` may bring base draws that are already scored, when there are no outer parameters. The
    caller will start again with more red noise if the evidence `needs_more_terms(grow_above)`, so
    a pilot run that does is returned at once.
    """
    if problem.dimension:
        return _with_outer(problem, pointwise, precision, workers, grow_above)
    space, gram = problem.space, problem.gram_at(np.empty(0))
    workers.report("searching", 0.0)
    if first is None:
        first = explore(space, gram, FIRST_ROUND, workers)
    prior = measure_prior(space, first, precision, workers)
    proposal, _ = find_proposal(space, gram, first, workers)
    while True:
        # Nine times the sample that the evidence needs, for the sake of the probabilities.
        size = max((3 / precision) ** 2, 1000)
        draws, proposal = sample_to_size(space, gram, proposal, size, workers)
        ln_weights = draws.ln_weights
        ln_mass, error = ln_mean(ln_weights, draws.tried)
        # In order of place, systematic resampling keeps each region's share almost exactly.
        order = np.argsort(np.floor(draws.points[1:3]).T @ [200.0, 2.0] + draws.fits[A])
        chosen = order[resample(ln_weights[order], SAMPLES, workers.rng)]
        shapes = draws[workers.rng.permutation(chosen)]
        evidence = Evidence(
            problem,
            prior,
            ln_mass - prior.ln_volume,
            float(np.hypot(error, prior.error)),
            np.empty((0, SAMPLES)),
            shapes,
            shapes.ln_likelihood,
            diagnose(ln_weights),
        )
        problem = _check_harmonics(evidence, pointwise, precision)
        if problem is evidence.problem:
            return evidence
        gram = problem.gram_at(np.empty(0))


def _with_outer(
    problem: Problem, pointwise: Pointwise, precision: float, workers: Workers, grow_above: float
) -> Evidence:
    def evidence_of(draws: OuterDraws) -> Evidence:
        rng = workers.rng
        chosen = rng.permutation(resample(np.repeat(draws.ln_signal, KEPT_SHAPES), SAMPLES, rng))
        shapes, outer = draws.shapes[chosen], chosen // KEPT_SHAPES
        ln_ratio, error = draws.ln_ratio()
        ln_bayes, points = ln_ratio - prior.ln_volume, draws.points[:, outer]
        return Evidence(
            sampler.problem,
            prior,
            ln_bayes,
            float(np.hypot(error, prior.error)),
            points,
            shapes,
            shapes.ln_likelihood + draws.ln_noise[outer],
            {**diagnose(draws.ln_null, draws.ln_signal), "outer_draws": len(draws)},
            bias_of_harmonics(sampler.problem, points, shapes, ln_bayes),
        )

    first = explore(problem.space, None, FIRST_ROUND // 3, workers)
    prior = measure_prior(problem.space, first, precision, workers)
    wanted = float(np.sqrt(max(precision**2 - prior.error**2, precision**2 / 2)))
    sampler = OuterSampler(problem, prior, workers)
    # The pilots choose the harmonics, so only a clear failure repeats the final run.
    for draw, tolerance in (
        (sampler.tune, precision),
        (partial(sampler.sample, wanted), 3 * precision),
    ):
        while True:
            evidence = evidence_of(draw())
            if evidence.needs_more_terms(grow_above):
                return evidence
            sampler.problem = _check_harmonics(evidence, pointwise, tolerance)
            if sampler.problem is evidence.problem:
                break
            sampler.forget_runs()
    return evidence


def _check_harmonics(evidence: Evidence, pointwise: Pointwise, tolerance: float) -> Problem:
    """Re-score posterior draws point by point, and record how far the harmonics are from that.

    Returns the evidence's own problem if they agree or cannot be made to, and else one with more.
    """
    problem, tolerance = evidence.problem, max(tolerance, 0.02)
    counts = [problem.harmonics]
    while counts[-1] < MOST_HARMONICS:
        counts.append(
            min(MOST_HARMONICS, counts[-1] * 3 // 2 if counts[-1] < 16 else 2 * counts[-1])
        )
    groups = _groups_to_check(evidence)
    signals = pointwise(evidence.parameters(np.concatenate(groups)))
    covariances = [evidence.covariance(group[0]) for group in groups]
    parts = np.split(signals, np.cumsum([len(group) for group in groups])[:-1])
    exact = np.concatenate([c.ln_ratio(part) for c, part in zip(covariances, parts, strict=True)])

    def error_with(count: int) -> float:
        """The mean change of a draw's weight, which bounds that of ln_bayes and probabilities."""
        series = [
            problem.gram(covariance, evidence.outer[problem.clock, group[0]], count).ln_ratio(
                evidence.shapes[group].coefficients(problem.space, count)
            )
            for covariance, group in zip(covariances, groups, strict=True)
        ]
        return float(np.abs(np.expm1(np.minimum(exact - np.concatenate(series), 2.0))).mean())

    errors = [error_with(counts[0])]
    evidence.diagnostics.update(harmonics=counts[0], harmonic_error=errors[0])
    while errors[-1] > tolerance and len(errors) < len(counts):
        errors.append(error_with(counts[len(errors)]))
    # A true spike is met by no number of harmonics: take the fewest that do about as well as any.
    enough = next(
        c for c, e in zip(counts, errors, strict=False) if e <= max(tolerance, 1.5 * min(errors))
    )
    return problem if enough == problem.harmonics else replace(problem, harmonics=enough)


def _groups_to_check(evidence: Evidence) -> list[Indices]:
    """Indices of draws, in groups that share an outer point."""
    if not len(evidence.outer):
        return [np.arange(_CHECKED_DRAWS)]
    key = evidence.outer[0]
    return [
        np.flatnonzero(key == value)[:_CHECKED_IN_A_GROUP] for value in key[: _CHECKED_DRAWS // 2]
    ]
