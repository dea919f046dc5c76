"""Draws of the timing's posterior, led to where the pulse measurements want them.

The pulse may fix a phase or a switch far better than the timing does, and then few of the engine's
draws count. A regression of the pulse on each draw's state says which are promising. Where too few
are, sequential Monte Carlo tempers that guide in (Del Moral, Doucet & Jasra 2006), with moves
scored by the timing's likelihood. The guide is divided out again, so it need not be exact.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from polhode._units import Array
from polhode.data._pulse_table import PulseSeries
from polhode.hypotheses.switching import is_weak
from polhode.periodic.evidence import Evidence
from polhode.periodic.phase_kernel import COS_PHASE, DRAW_ROWS, SIN_PHASE, A
from polhode.periodic.shape_sampling import Draws
from polhode.physics.rotation import Polhodes
from polhode.physics.timing import PhaseModel
from polhode.sampling.logits import ln_logistic
from polhode.sampling.weights import effective_size, ln_total, resample
from polhode.sampling.workers import Workers

_MOST_VALUES = 6e6  # draws times measurements
_MOST_DRAWS = 2000
_ENOUGH = 100  # effective draws under the guide, below which they are moved
_ISLANDS, _MOST_ISLANDS, _PARTICLES = 8, 24, 128
_WANTED_ERROR = 0.3
_SWEEPS = 6
_MOST_STAGES = 40
_GRID = 256


@dataclass(frozen=True, eq=False)
class Guided:
    """Draws whose mean, weighted by exp(ln_weights), is one over the timing's posterior.

    `states` has a row a draw: the beam's angle from L at each measurement, or whether the spin-down
    is weak. `extremes` are its least and largest. `error` is that of the weights' norm, in its log.
    """

    parameters: dict[str, Array]
    states: dict[str, Array]
    extremes: Array
    ln_weights: Array
    error: float
    independent: float

    def __len__(self) -> int:
        return len(self.ln_weights)


def guided_draws(
    evidence: Evidence,
    precesses: bool,
    pulses: dict[str, PulseSeries],
    epoch: float,
    workers: Workers,
) -> Guided:
    guide = _Guide(evidence, precesses, pulses, epoch)
    measurements = sum(len(pulse.mjd) for pulse in pulses.values())
    count = int(np.clip(_MOST_VALUES / measurements, _PARTICLES, _MOST_DRAWS))
    everything = guide.coordinates()
    points, ln_weights, error = everything[:, :count], np.zeros(count), 0.0
    independent = min(count, evidence.diagnostics["effective_samples"])
    if effective_size(guide.ln_promise(points)) * independent / count < _ENOUGH:
        islands, ln_norms, error = _islands(guide, everything, workers)
        kept = min(_PARTICLES, count // len(islands))
        points = np.hstack([particles[:, :kept] for particles in islands])
        ln_weights = np.repeat(ln_norms, kept) - guide.ln_promise(points)
        independent = points.shape[1] / 2
    order = np.argsort(guide.ln_promise(points) + ln_weights, kind="stable")
    parameters = guide.parameters(points[:, order])
    states = guide.states(parameters)
    every = np.hstack(list(states.values())).astype(float)
    extremes = np.array([every.min(axis=1), every.max(axis=1)])
    return Guided(parameters, states, extremes, ln_weights[order], error, independent)


def _islands(guide: "_Guide", draws: Array, workers: Workers) -> tuple[list[Array], Array, float]:
    """Independent runs, each under its own draw of the noise, until their norms agree.

    Returns each one's particles and log norm, and the error of the log of the norms' mean.
    """
    runs: list[tuple[Array, float]] = []
    while True:
        workers.report("following the pulse", len(runs) / _MOST_ISLANDS)
        runs += workers.map_seeded(
            lambda start, rng: guide.temper(draws[:, start : start + _PARTICLES], start, rng),
            _PARTICLES * np.arange(len(runs), len(runs) + _ISLANDS),
        )
        ln_norms = np.array([ln_norm for _, ln_norm in runs])
        error = float(np.exp(ln_norms - ln_total(ln_norms)).std(ddof=1) * np.sqrt(len(runs)))
        if error < _WANTED_ERROR or len(runs) >= _MOST_ISLANDS:
            return [particles for particles, _ in runs], ln_norms, error


@dataclass(frozen=True, eq=False)
class _Guide:
    """A point holds the shape's coordinates, the clock's, the logit of a, and the phase."""

    evidence: Evidence
    precesses: bool
    pulses: dict[str, PulseSeries]
    epoch: float

    def coordinates(self) -> Array:
        evidence = self.evidence
        draws = evidence.shapes.parameters(evidence.problem.space)
        clock, a = evidence.outer[evidence.problem.clock], logit(draws["a"].clip(1e-12, 1 - 1e-12))
        return np.vstack([evidence.shapes.points, clock, a, draws["phase"]])

    def _split(self, points: Array) -> tuple[Draws, Array]:
        space, size = self.evidence.problem.space, len(self.evidence.shapes.points)
        fits, shapes = np.zeros((DRAW_ROWS, points.shape[1])), np.ascontiguousarray(points[:size])
        fits[A] = expit(points[-2]) if np.isnan(space.fixed_a) else space.fixed_a
        angle = 2 * np.pi * (points[-1] if np.isnan(space.fixed_phase) else space.fixed_phase)
        fits[COS_PHASE], fits[SIN_PHASE] = np.cos(angle), np.sin(angle)
        blank = np.zeros(points.shape[1])
        draws = replace(self.evidence.shapes, points=shapes, ln_prior=blank, ln_proposal=blank)
        return replace(draws, fits=fits), points[size:-2]

    def parameters(self, points: Array) -> dict[str, Array]:
        problem, (shapes, clock) = self.evidence.problem, self._split(points)
        period, drift = problem.period_and_drift(clock)
        drifting = {"drift": drift} if problem.drifts else {}
        return {"period": period, **drifting, **shapes.parameters(problem.space)}

    def states(self, draws: dict[str, Array]) -> dict[str, np.ndarray]:
        days = {kind: pulse.mjd - self.epoch for kind, pulse in self.pulses.items()}
        if not self.precesses:
            return {kind: is_weak(each, draws) for kind, each in days.items()}
        return {kind: beam_angles(draws, each) for kind, each in days.items()}

    def ln_promise(self, points: Array) -> Array:
        """The log likelihood of the pulse's best line, or parabola, in each draw's state."""
        total = np.zeros(points.shape[1])
        for kind, state in self.states(self.parameters(points)).items():
            pulse = self.pulses[kind]
            weights = 1 / pulse.error
            centred = state - state.mean(axis=1, keepdims=True)
            centred /= np.abs(centred).max(axis=1, keepdims=True) + 1e-300
            columns = [np.ones_like(centred), centred, centred**2][: 2 + self.precesses]
            design, data = np.stack(columns, axis=1) * weights, pulse.value * weights
            inverse = np.linalg.pinv(design @ design.swapaxes(1, 2), hermitian=True)
            left = data - np.einsum("dij,dj,din->dn", inverse, design @ data, design, optimize=True)
            total -= len(data) / 2 * np.log((left**2).sum(axis=1))
        return total

    def temper(self, points: Array, index: int, rng: np.random.Generator) -> tuple[Array, float]:
        """Guided particles and ln of the guide's mean, under the noise of draw `index`."""
        problem, covariance = self.evidence.problem, self.evidence.covariance(index)
        points, count = points.copy(), points.shape[1]

        def ln_timing(trial: Array) -> Array:
            shapes, clock = self._split(trial)
            ln_density = problem.space.shapes(shapes.points)[0] + ln_logistic(clock)
            if np.isnan(problem.space.fixed_a):
                ln_density += ln_logistic(trial[-2:-1])
            if len(allowed := np.flatnonzero(ln_density > -np.inf)):
                rows = shapes[allowed].coefficients(problem.space, problem.harmonics)
                clocks = np.broadcast_arrays(*problem.period_and_drift(clock[:, allowed]))
                signals = [
                    problem.basis.signals(row[None], float(period), float(drift))[:, 0]
                    for row, period, drift in zip(rows, *clocks, strict=True)
                ]
                ln_density[allowed] += covariance.ln_ratio(np.array(signals))
            return ln_density

        timing, promise, power, ln_norm = ln_timing(points), self.ln_promise(points), 0.0, 0.0
        for stage in range(_MOST_STAGES + 1):
            for _ in range(_SWEEPS):
                trial = points + _steps(points, len(self.evidence.shapes.points), rng)
                new_timing, new_promise = ln_timing(trial), promise.copy()
                # The guide can give back only so much, and it costs more than the timing does.
                hopeful = np.flatnonzero(new_timing > timing - 30)
                if not len(hopeful):
                    continue
                new_promise[hopeful] = self.ln_promise(trial[:, hopeful])
                gain = new_timing - timing + power * (new_promise - promise)
                moved = hopeful[np.log(rng.random(len(hopeful))) < gain[hopeful]]
                points[:, moved] = trial[:, moved]
                timing[moved], promise[moved] = new_timing[moved], new_promise[moved]
            if power == 1:
                break
            step = 1 - power
            while stage < _MOST_STAGES - 1 and effective_size(step * promise) < 0.6 * count:
                step *= 0.85
            ln_norm += ln_total(step * promise) - np.log(count)
            chosen = rng.permutation(resample(step * promise, count, rng))
            points, timing, promise = points[:, chosen], timing[chosen], promise[chosen]
            power = 1.0 if step == 1 - power else power + step
        return points, float(ln_norm)


def _steps(points: Array, shape_rows: int, rng: np.random.Generator) -> Array:
    """Differential evolution (ter Braak 2006) at a range of scales, and some leaps of the shape.

    The leaps can reach a mode that the timing alone left empty.
    """
    count = points.shape[1]
    steps = points[:, rng.permutation(count)] - points[:, rng.permutation(count)]
    steps[-1] = (steps[-1] + 0.5) % 1 - 0.5
    leaps = 1.5 * rng.standard_normal((shape_rows, count)) * (rng.random((shape_rows, count)) < 0.4)
    steps *= 10 ** rng.uniform(-1.2, 0, count)
    steps[:shape_rows] += leaps * (rng.random(count) < 0.25)
    return steps


def beam_angles(draws: dict[str, Array], days: Array) -> Array:
    """The beam's angle from L in radians at `days` from the epoch, interpolated over one cycle."""
    stars = Polhodes.of(*(draws[name] for name in ("chi", "phi", "e2", "lambda")))
    cycles = PhaseModel.of(draws["period"], draws["phase"], draws.get("drift", 0.0), days).cycles
    if len(days) <= _GRID:
        return stars.beam_angle(cycles)
    table = stars.beam_angle(np.tile(np.arange(_GRID + 2) / _GRID, (len(stars), 1)))
    place = cycles % 1 * _GRID
    below = place.astype(int)
    low, high = (np.take_along_axis(table, below + step, axis=1) for step in (0, 1))
    return low + (high - low) * (place - below)
