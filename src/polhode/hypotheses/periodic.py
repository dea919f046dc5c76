"""Strictly periodic rivals of precession, integrated by the same engine as the star."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from polhode._units import Array
from polhode.analysis.diagnostics import sampling_doubts
from polhode.data._series import Series
from polhode.hypotheses.interface import Arena, Weighing
from polhode.hypotheses.observation import observe
from polhode.hypotheses.orbit import Orbit
from polhode.hypotheses.switching import Switching
from polhode.periodic.evidence import integrate
from polhode.periodic.gram import HarmonicBasis
from polhode.periodic.problem import Problem
from polhode.sampling.logits import REACH, ln_logistic
from polhode.sampling.mixture import broad
from polhode.sampling.workers import Workers
from polhode.simd import LANES

Rival = Orbit | Switching


class RivalSpace:
    """The shapes of a rival. Each coordinate is the logit of a prior quantile."""

    fixed_a, fixed_phase = 1.0, np.nan

    def __init__(self, rival: Rival) -> None:
        self.rival = rival
        self.base = broad([0.0] * len(rival.names), [1.8] * len(rival.names))

    def shapes(self, points: Array) -> tuple[Array, Array]:
        inside = np.abs(points).max(axis=0) < REACH
        shapes = self.rival.from_quantiles(expit(points))
        return np.where(inside, ln_logistic(points), -np.inf), shapes

    def harmonics(self, shapes: Array, count: int) -> tuple[Array, Array]:
        size = shapes.shape[1]
        values = self.rival.harmonics(shapes, count).reshape(count, -1, LANES).swapaxes(0, 1)
        tiles = np.zeros((size // LANES, 2, count, 2, LANES))
        tiles[:, self.rival.term, :, 0], tiles[:, self.rival.term, :, 1] = values.real, values.imag
        return tiles, np.zeros(size)

    def parameters(self, shapes: Array) -> dict[str, Array]:
        return dict(zip(self.rival.names, shapes, strict=True))


def switching_window(arena: Arena) -> float:
    """The window in days that a switch is seen through.

    No table measures a spin-down rate at an instant, and no number of harmonics makes a bare step.
    Where none is stated it is the spacing of the points, held within 4% to 25% of the period.
    """
    if arena.window or arena.series.observable != "nudot":
        return arena.window
    spacing = np.median(np.diff(np.unique(arena.series.mjd)))
    return float(np.clip(spacing, arena.period / 25, arena.period / 4))


def rival_problem(rival: Rival, arena: Arena) -> Problem:
    """What the engine integrates. An orbit keeps its period even where the others may drift."""
    switches = isinstance(rival, Switching)
    window = switching_window(arena) if switches else arena.window
    basis = HarmonicBasis(arena.series, rival.pulsar, arena.epoch, window)
    drifts = switches and arena.model.drift
    return Problem(RivalSpace(rival), arena.likelihood, basis, arena.model.periods, drifts)


def rival_signals(rival: Rival, basis: HarmonicBasis, draws: dict[str, Array]) -> Array:
    """The exact signal of each draw, with no harmonics."""
    series = basis.series
    return observe(
        partial(rival.delay, draws=draws),
        series.mjd - basis.epoch,
        series.observable,
        basis.pulsar.spin_period,
        basis.window,
        float(draws["period"].min()),
    )


def weigh_rival(
    rival: Rival, arena: Arena, precision: float, workers: Workers, grow_above: float = np.inf
) -> Weighing:
    problem, signals = rival_problem(rival, arena), partial(rival_signals, rival)
    weighing = weigh_periodic(problem, signals, precision, workers, grow_above)
    draws = {name: values for name, values in weighing.samples.items() if name != "a"}
    return replace(weighing, samples={"period": draws["period"], **rival.derived(draws), **draws})


def weigh_periodic(
    problem: Problem,
    signals: Callable[[HarmonicBasis, dict[str, Array]], Array],
    precision: float,
    workers: Workers,
    grow_above: float = np.inf,
) -> Weighing:
    """The engine's answer, in the form that all the hypotheses share."""
    evidence = integrate(
        problem, partial(signals, problem.basis), precision, workers, None, grow_above
    )
    top = int(evidence.ln_likelihood.argmax())
    best = evidence.parameters(np.array([top]))

    def predict(series: Series) -> Array:
        return signals(replace(problem.basis, series=series), best)[0]

    return Weighing(
        float(evidence.ln_bayes),
        float(evidence.error),
        evidence.parameters(),
        predict(problem.basis.series),
        evidence.covariance(top),
        tuple(sampling_doubts(evidence.diagnostics, evidence.error, precision)),
        predict,
        evidence,
        evidence.truncation,
    )
