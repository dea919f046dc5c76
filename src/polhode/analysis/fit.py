"""Fit the precession model."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from polhode._errors import InputError
from polhode._units import Array
from polhode.analysis import checks
from polhode.analysis import diagnostics as _judgement
from polhode.analysis.outcomes import Result
from polhode.analysis.timing_offsets import timing_offsets
from polhode.data._plausibility import with_level_checked
from polhode.data._series import Series
from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.star_space import StarSpace
from polhode.noise.likelihood import Likelihood, WhiteLikelihood
from polhode.noise.settings import Noise
from polhode.periodic.evidence import SAMPLES, Evidence, integrate
from polhode.periodic.gram import HarmonicBasis
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import FIRST_ROUND, Draws, explore
from polhode.physics.rotation import ellipticity
from polhode.physics.timing import total_of_many
from polhode.results.wording import is_detection
from polhode.sampling.weights import resample
from polhode.sampling.workers import Progress, Workers, working


def fit(
    series: Series,
    model: Precession,
    *,
    noise: Noise | str | None = None,
    window: Any = 0,
    precision: float = 0.03,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Weigh precession against noise alone, and sample the star's parameters.

    Parameters
    ----------
    series
        The data, from `read`.
    model
        The hypothesis and its priors.
    noise
        "white", "red" or a `Noise`. The default is red for arrival times and white for tables.
    window
        The length in days of the stride window that a table was made with.
    precision
        The wanted standard error of `ln_bayes`.
    seed, threads
        The same seed gives the same result on any number of threads. The default is one thread
        a core, up to eight.
    progress
        Called now and then with the name of a stage and the fraction of it that is done.
    """
    return fit_each(
        series,
        [model],
        noise=noise,
        window=window,
        precision=precision,
        seed=seed,
        threads=threads,
        progress=progress,
    )[0]


def fit_each(
    series: Series,
    models: Sequence[Precession],
    *,
    noise: Noise | str | None = None,
    window: Any = 0,
    precision: float = 0.03,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    grow: bool = True,
) -> list[Result]:
    """`fit` for each model. Those that differ only in the swing limit share their first search.

    With `grow`, the red noise gains terms until no signal can win by reaching beyond them.
    """
    noise, window = checks.chosen_noise(series, noise), checks.checked_window(window)
    precision = checks.checked_precision(precision)
    if not all(isinstance(model, Precession) for model in models):
        raise InputError("the model must be a Precession")
    models = [model.dated(series) for model in models]
    series = with_level_checked(series, models[0].pulsar)
    searches: list[tuple[Precession, Draws]] = []
    results: dict[int, Result] = {}

    def evidence_for(model: Precession, used: Noise) -> Evidence:
        likelihood = checks.build_likelihood(series, model.pulsar, used, window, model.periods[0])
        problem = precession_problem(model, likelihood, window)
        first = None if problem.dimension else _first_search(problem, model, searches, workers)
        signals = partial(star_signals, problem.basis)
        above = -np.inf if grow and checks.can_grow(used, likelihood) else np.inf
        evidence = integrate(problem, signals, precision, workers, first, above)
        if terms := evidence.needs_more_terms(above):
            return evidence_for(model, checks.grown(used, terms))
        return evidence

    with working(seed, threads, progress) as workers:
        for index, model in sorted(enumerate(models), key=lambda pair: -pair[1].max_swing):
            started = time.perf_counter()
            evidence = evidence_for(model, noise)
            result = precession_result(evidence, model, noise, precision, seed, workers)
            results[index] = replace(result, seconds=time.perf_counter() - started)
    return [results[index] for index in range(len(models))]


def precession_problem(model: Precession, likelihood: Likelihood, window: float) -> Problem:
    """What the engine integrates for this model, whose epoch must be set."""
    assert model.epoch is not None
    basis = HarmonicBasis(likelihood.series, model.pulsar, model.epoch, window)
    return Problem(StarSpace(model), likelihood, basis, model.periods, model.drift)


def star_signals(basis: HarmonicBasis, draws: dict[str, Array]) -> Array:
    """The exact signal of each draw, from the physics and not from harmonics."""
    pulsar, series = basis.pulsar, basis.series
    return total_of_many(
        pulsar.spin_period,
        pulsar.spin_period_derivative,
        {**draws, "precession_period": draws["period"]},
        basis.epoch,
        series.mjd,
        series.observable,
        basis.window,
    )


def _first_search(
    problem: Problem, model: Precession, searches: list[tuple[Precession, Draws]], workers: Workers
) -> Draws:
    for wider, draws in searches:
        if replace(wider, max_swing=model.max_swing) == model:
            narrowed = draws.within(problem.space)
            if len(narrowed) > FIRST_ROUND / 8:
                return narrowed
    draws = explore(problem.space, problem.gram_at(np.empty(0)), FIRST_ROUND, workers)
    searches.append((model, draws))
    return draws


def precession_result(
    evidence: Evidence,
    model: Precession,
    noise: Noise,
    precision: float,
    seed: int,
    workers: Workers,
) -> Result:
    """Describe the evidence in the star's own parameters, and judge it."""
    problem, rng = evidence.problem, workers.rng
    likelihood, series, window = problem.likelihood, problem.basis.series, problem.basis.window
    samples = _star_samples(evidence, model, rng)
    top = int(evidence.ln_likelihood.argmax())
    signal = star_signals(problem.basis, evidence.parameters(np.array([top])))[0]
    covariance = evidence.covariance(top)
    residual, red_noise, error = covariance.decompose(signal)
    baseline = series.value - signal - red_noise - residual
    before = np.linalg.norm(likelihood.linear.data / error)
    diagnostics = {
        **evidence.diagnostics,
        **({"red_terms": likelihood.terms} if likelihood.terms else {}),
        "chi2_ratio": (np.linalg.norm(residual / error) / before) ** 2,
    }

    doubts = [*series.doubts, *_judgement.sampling_doubts(diagnostics, evidence.error, precision)]
    doubts += _judgement.truncation_doubts(evidence.truncation, noise)
    if noise.kind == "white":
        doubts += _judgement.white_noise_doubts(residual / error, evidence.ln_bayes, evidence.error)
    periods = samples["precession_period"]
    detected = is_detection(evidence.ln_bayes, evidence.error)
    cautions = [
        *_judgement.noise_warnings(series, noise, window, residual / error, samples),
        *_judgement.outlier_warnings(series, residual / error),
        *_judgement.period_warnings(series, model.periods, periods, detected),
        *_judgement.drift_warnings(problem.reach, samples),
        *(_judgement.prior_warnings(model, samples) if detected else ()),
        *_judgement.regime_warnings(series.span, model, samples),
    ]
    return Result(
        series=series,
        model=model,
        noise=noise,
        window=window,
        ln_bayes=float(evidence.ln_bayes),
        ln_bayes_error=evidence.error,
        prior_volume=min(float(np.exp(evidence.prior.ln_volume)), 1.0),
        samples=samples,
        prior_samples=_prior_samples(evidence, model, rng),
        best={name: float(draws[top]) for name, draws in samples.items()},
        baseline=baseline,
        red_noise=red_noise,
        fitted_error=error,
        timing_offsets=timing_offsets(series, baseline),
        diagnostics={name: float(value) for name, value in diagnostics.items()},
        trusted=not doubts,
        warnings=tuple(dict.fromkeys([*doubts, *cautions, *series.notes])),
        precision=precision,
        seed=int(seed),
        seconds=0.0,
    )


def _star_samples(
    evidence: Evidence, model: Precession, rng: np.random.Generator
) -> dict[str, Array]:
    draws = _with_fixed(evidence.parameters(), model)
    period = draws.pop("period")
    samples = {name: draws.pop(name) for name in ("chi", "phi", "e2", "lambda", "a", "phase")}
    epsilon = ellipticity(samples["e2"], samples["lambda"], model.pulsar.spin_period, period)
    samples |= {"precession_period": period, "epsilon": epsilon, **draws}
    likelihood = evidence.problem.likelihood
    if isinstance(likelihood, WhiteLikelihood):
        chi2 = likelihood.chi2 * np.exp(-2 * evidence.shapes.ln_likelihood / likelihood.dof)
        samples["error_scale"] = np.sqrt(chi2 / rng.chisquare(likelihood.dof, SAMPLES))
    return samples


def _prior_samples(
    evidence: Evidence, model: Precession, rng: np.random.Generator
) -> dict[str, Array]:
    draws, space = evidence.prior.draws, evidence.problem.space
    points = draws.points[:, rng.permutation(resample(draws.ln_weights, SAMPLES, rng))]
    return _with_fixed(
        {
            **space.parameters(space.shapes(points)[1]),
            "a": rng.permutation(np.arange(0.5, SAMPLES)) / SAMPLES,
        },
        model,
    )


def _with_fixed(draws: dict[str, Array], model: Precession) -> dict[str, Array]:
    """Fixed values exactly as they were given. A mirror image has values of its own."""
    names = set(draws) & ({"a", "phase"} if model.long_axis else set(draws))
    fixed = {name: np.full(SAMPLES, value) for name, value in model.fixed.items() if name in names}
    return {**draws, **fixed}
