"""The evidence of any signal by nautilus, guarded against the modes that it can miss.

Nested sampling loses a mode that holds none of its live points, and does not notice. So a second
search runs, with other weaknesses: a dense scan of the signal alone in coordinates that stretch
the prior's edges, then tempered importance sampling. A missed mode can only lower an evidence.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from polhode._units import Array
from polhode.noise.likelihood import Likelihood
from polhode.sampling.diagnostics import diagnose, sampling_doubts
from polhode.sampling.importance import Integral, integrate_blocks
from polhode.sampling.mixture import Mixture, blend, broad
from polhode.sampling.scoring import Score, fit_proposal, prior_proposal, weighted_draws
from polhode.sampling.tempering import Effort
from polhode.sampling.weights import SAMPLES, resample
from polhode.sampling.workers import Workers

Signals = Callable[[Array], Array]  # a row of values for each point, which are columns

_LIVE_POINTS = 500
_MOST_CALLS = 300_000
_SCAN = 30_000
_SIGNAL = Effort(batch=1500, kept=200, patch=30)
_NOISE = Effort(batch=256, kept=50, patch=30)


def guarded_evidence(
    signals: Signals,
    dimension: int,
    likelihood: Likelihood,
    noise: Array,
    precision: float,
    workers: Workers,
) -> tuple[Integral, list[str]]:
    """The evidence over the noise's coordinates and then the signal's, and doubts about it.

    `noise` is the most probable noise with no signal. Where the two searches disagree the larger
    evidence is given, and it is doubted, because only one search has found it.
    """
    score = joint_score(signals, likelihood)
    workers.report("nested sampling", 0.0)
    nested = nested_evidence(score, len(noise) + dimension, precision, workers)
    workers.report("guarding", 0.0)
    guard = _searched_evidence(signals, dimension, likelihood, noise, precision, workers)
    gap = nested.ln_evidence - guard.ln_evidence
    # A search that did not converge has a large error, within which anything would agree.
    failures = [
        f"{name}: {doubt}"
        for name, search in (("nautilus", nested), ("the second search", guard))
        for doubt in sampling_doubts(search.diagnostics, search.error, precision)
    ]
    if failures:
        return nested if gap > 0 else guard, failures
    if abs(gap) < 0.2 + 4 * math.hypot(nested.error, guard.error):
        return replace(nested, error=math.hypot(nested.error, gap / 2)), []
    finder, loser = ("nautilus", "the guard") if gap > 0 else ("the guard", "nautilus")
    doubt = (
        f"{finder} found a mode that {loser} missed, worth {abs(gap):.1f} in ln_bayes. The larger "
        "value is given, and there may be more: narrow the priors"
    )
    return nested if gap > 0 else guard, [doubt]


def joint_score(signals: Signals, likelihood: Likelihood) -> Score:
    """The log likelihood at points that hold the noise's coordinates and then the signal's."""
    size = likelihood.dimension

    def score(points: Array) -> Array:
        rows = signals(points[size:])
        if not size:
            return likelihood.at(points[:0, 0]).ln_ratio(rows)
        covariances = (likelihood.at(point) for point in points[:size].T)
        pairs = zip(covariances, rows, strict=True)
        return np.array([each.ln_likelihood + each.ln_ratio(row[None])[0] for each, row in pairs])

    return score


def nested_evidence(score: Score, dimension: int, precision: float, workers: Workers) -> Integral:
    """One run of nautilus. Its exploration is discarded, which makes the evidence unbiased."""
    from nautilus import Sampler

    def points_of(cube: Array) -> Array:
        return logit(cube.T[:dimension].clip(1e-13, 1 - 1e-13))

    sampler = Sampler(
        lambda cube: cube,
        lambda cube: score(points_of(cube)),
        n_dim=max(dimension, 2),
        n_live=_LIVE_POINTS,
        n_networks=1,
        vectorized=True,
        seed=int(workers.rng.integers(2**31)),
    )
    size = max(1 / precision**2, 500)
    finished = sampler.run(n_eff=size, n_like_max=_MOST_CALLS, discard_exploration=True)
    cube, ln_weights, ln_like = sampler.posterior()
    chosen = workers.rng.permutation(resample(ln_weights, SAMPLES, workers.rng))
    points, diagnostics = points_of(cube[chosen]), diagnose(ln_weights)
    error = diagnostics["effective_samples"] ** -0.5 if finished else 1 + 2 * precision
    best = points[:, ln_like[chosen].argmax()]
    return Integral(float(sampler.log_z), error, points, best, diagnostics)


def _searched_evidence(
    signals: Signals,
    dimension: int,
    likelihood: Likelihood,
    noise: Array,
    precision: float,
    workers: Workers,
) -> Integral:
    """Alternate between the signal under a fixed noise and the noise under the best signal."""
    score, size = joint_score(signals, likelihood), len(noise)
    own, wide = slice(size, size + dimension), broad([0.0] * dimension, [2.5] * dimension)
    point, strata, height = np.append(noise, np.zeros(dimension)), [], -np.inf

    def varying(block: slice) -> Score:
        def held(values: Array) -> Array:
            points = np.repeat(point[:, None], values.shape[1], axis=1)
            points[block] = values
            return score(points)

        return held

    def fitted(block: slice, of: Score, start: Mixture, effort: Effort, scan: int = 0) -> Mixture:
        first = weighted_draws(of, start, scan, workers, cheap=True) if scan else None
        mixture, seen = fit_proposal(of, start, effort, workers, first, cheap=bool(scan))
        point[block] = seen.points[:, seen.ln_target.argmax()]
        return blend([(0.95, mixture), (0.05, start)])

    for _ in range(6 if size else 1):
        covariance = likelihood.at(point[:size])
        alone = lambda values, covariance=covariance: covariance.ln_ratio(signals(values))  # noqa: E731
        stratum = [(own, fitted(own, alone, wide, _SIGNAL, _SCAN))]
        for block in likelihood.blocks:
            prior = prior_proposal(block.stop - block.start)
            start = blend(
                [(0.5, prior), (0.5, broad(point[block].tolist(), [0.4] * prior.dimension))]
            )
            stratum.append((block, fitted(block, varying(block), start, _NOISE)))
        strata.append(stratum)
        before, height = height, score(point[:, None])[0]
        if height < before + 2:
            break
    return integrate_blocks(score, strata[-2:], [*likelihood.blocks, own], precision, workers)
