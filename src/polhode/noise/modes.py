"""Find the modes of the outer parameters, and fit a proposal to each block of them there."""

from dataclasses import dataclass, replace

import numpy as np

from polhode._units import Array
from polhode.noise.covariance import Covariance
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import CHUNK, Draws, explore, find_proposal
from polhode.periodic.template import Template, fit_template
from polhode.sampling.logits import ln_logistic
from polhode.sampling.mixture import Mixture, blend, broad
from polhode.sampling.scoring import Score, fit_proposal, prior_proposal
from polhode.sampling.tempering import Effort
from polhode.sampling.weights import ln_mean, resample
from polhode.sampling.workers import Workers

_COSTLY = Effort(batch=128, kept=22, patch=22, growth=2, rounds=8)
_CHEAP = Effort(batch=384, kept=60, patch=30, growth=2, rounds=12)
_SHAPES = Effort(batch=2 * CHUNK, kept=450, patch=35, growth=8, rounds=35)
_MOST_ASCENTS = 6
_BLOCK_DEFENCE = 0.02
# In logits: the indices at which the ridge is found, and steps down in amplitude from it.
_RIDGE_INDICES = (-2.5, -1.4, -0.6, 0.0, 0.6, 1.4, 2.5)
_RIDGE_DROPS = np.array([0.0, 0.06, 0.16])


@dataclass(frozen=True, eq=False)
class Anchor:
    """A mode: its outer point, and there a stand-in for the signal and a proposal for its shapes.

    `clock` covers the neighbourhood of the period. With no `template` it is a mode of the null.
    """

    point: Array
    template: Template | None = None
    clock: Mixture | None = None
    shapes: Mixture | None = None
    ln_height: float = -np.inf


class Landscape:
    """The outer posterior as the anchor's template sees it, a block at a time."""

    def __init__(self, problem: Problem, anchor: Anchor) -> None:
        self.problem, self.anchor, self.point = problem, anchor, anchor.point.copy()

    def _columns(self, clock: Array) -> Array:
        """The signals of the template's rows."""
        problem, template = self.problem, self.anchor.template
        if template is None:
            return np.empty((len(problem.likelihood.series), 0))
        period, drift = problem.period_and_drift(clock)
        return problem.basis.signals(template.rows, float(period), float(drift))

    def _ln_like(self, covariance: Covariance, products: Array) -> float:
        signal = fit_template(products, covariance)[0] if self.anchor.template else 0.0
        return covariance.ln_likelihood + signal

    def _signal(self) -> Array:
        columns = self._columns(self.point[self.problem.clock])
        if self.anchor.template is None:
            return np.zeros(len(columns))
        covariance = self.problem.likelihood.at(self.point[self.problem.noise])
        return columns @ fit_template(covariance.products(columns), covariance)[1]

    def white_scores(self) -> list[tuple[slice, Score]]:
        likelihood = self.problem.likelihood
        if not likelihood.blocks:
            return []
        scores = likelihood.white_scores(self.point[self.problem.noise], self._signal())
        return list(zip(likelihood.blocks[1:], scores, strict=True))

    def spectrum_score(self) -> Score:
        columns = self._columns(self.point[self.problem.clock])
        at = self.problem.likelihood.given_white(self.point[self.problem.noise])
        return lambda points: np.array(
            [self._ln_like(each, each.products(columns)) for each in map(at, points.T)]
        )

    def clock_score(self) -> Score:
        covariance = self.problem.likelihood.at(self.point[self.problem.noise])
        return lambda points: np.array(
            [self._ln_like(covariance, covariance.products(self._columns(c))) for c in points.T]
        )

    def climb(self, sweeps: int) -> float:
        """Move `point` uphill, block by block, and return the log posterior there."""
        problem, height = self.problem, -np.inf
        for sweep in range(sweeps):
            if self.anchor.clock is not None:
                steps = np.diagonal(self.anchor.clock.factors[0]) / 3 ** (1 + sweep)
                self._maximise(problem.clock, self.clock_score(), steps)
            self._improve_white()
            for block in problem.likelihood.blocks[:1]:
                self._maximise(block, self.spectrum_score(), np.full(block.stop, 0.3))
            before, height = height, self.height()
            if height < before + 0.2:
                break
        return height

    def try_red_first(self) -> None:
        """Climb again from the stated errors, spectrum first, and keep the higher end.

        Fast wiggles can be read as EQUAD or as a flat spectrum, and no climb crosses over.
        """
        problem = self.problem
        if not problem.likelihood.blocks:
            return
        point, height, spectrum = self.point.copy(), self.height(), problem.likelihood.blocks[0]
        self.point[problem.noise] = problem.likelihood.first_guess()
        self._maximise(spectrum, self.spectrum_score(), np.full(spectrum.stop, 0.5))
        if self.climb(10) < height + 0.5:
            self.point = point

    def height(self) -> float:
        point = self.point
        return float(self.clock_score()(point[self.problem.clock, None])[0] + ln_logistic(point))

    def _improve_white(self) -> None:
        """Step towards the best of the stand-in scores, as far as the true likelihood agrees."""
        start, height = self.point.copy(), self.height()
        grid = np.reshape(np.meshgrid(*[np.linspace(-3, 3, 9)] * 2), (2, -1))
        for block, score in self.white_scores():
            trials = np.column_stack([grid, self.point[block]])
            self.point[block] = trials[:, (score(trials) + ln_logistic(trials)).argmax()]
            self._maximise(block, score, np.full(2, 0.2))
        step, best = self.point - start, start
        for length in (1.0, 0.5, 0.25, 0.1):
            self.point = start + length * step
            if (reached := self.height()) > height:
                best, height = self.point, reached
            elif best is not start:
                break
        self.point = best

    def _maximise(self, block: slice, score: Score, steps: Array) -> None:
        from scipy.optimize import minimize

        start = self.point[block]
        self.point[block] = minimize(
            lambda x: -(score(x[:, None])[0] + ln_logistic(x)),
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([start, start + np.diag(steps)]),
                "fatol": 0.1,
                "xatol": np.inf,
                "maxfev": 60 * len(start),
            },
        ).x

    def other_spectra(self, fitted: Mixture, rng: np.random.Generator) -> Array:
        """Spectra, as rows, that a signal might make probable: near the mode, and along its ridge.

        The amplitude and the index trade against each other, so the ridge can run far.
        """
        score = self.spectrum_score()
        trials = [fitted.widened(2.0).draw(10, rng)]
        for index in _RIDGE_INDICES:
            self.point[1] = index
            self._maximise(
                slice(0, 1), lambda x: score(np.vstack([x, self.point[1:2]])), np.full(1, 0.3)
            )
            trials.append(
                np.array([self.point[0] - _RIDGE_DROPS, np.full(len(_RIDGE_DROPS), index)])
            )
        self.point = self.anchor.point.copy()
        spectra = np.hstack(trials)
        heights = score(spectra) + ln_logistic(spectra)
        order = np.argsort(-heights)
        return spectra.T[order[heights[order] > heights.max() - 25]]

    def noise_proposals(self, workers: Workers) -> list[tuple[slice, Mixture]]:
        """A mixture for each block of the noise, with the other blocks held at `point`."""
        scores = [(block, score, _CHEAP) for block, score in self.white_scores()]
        scores += [(b, self.spectrum_score(), _COSTLY) for b in self.problem.likelihood.blocks[:1]]
        proposals = []
        for block, score, effort in scores:
            prior = prior_proposal(block.stop - block.start)
            start = blend([(0.4, prior), (0.6, broad(self.point[block], [0.25] * prior.dimension))])
            fitted = fit_proposal(score, start, effort, workers)[0]
            proposals.append(
                (block, blend([(1 - _BLOCK_DEFENCE, fitted), (_BLOCK_DEFENCE, prior)]))
            )
        return proposals

    def clock_proposal(self, workers: Workers) -> Mixture:
        assert self.anchor.clock is not None
        start = replace(self.anchor.clock, centres=self.point[None, self.problem.clock])
        return fit_proposal(self.clock_score(), start, _COSTLY, workers)[0]


def null_anchor(problem: Problem) -> Anchor:
    """The most probable noise with no signal."""
    point = np.zeros(problem.dimension)
    point[problem.noise] = problem.likelihood.first_guess()
    landscape = Landscape(problem, Anchor(point))
    landscape.climb(20)
    landscape.try_red_first()
    return Anchor(landscape.point, ln_height=landscape.height())


def with_signal(problem: Problem, anchor: Anchor, workers: Workers) -> Anchor:
    """Search the shapes at the anchor's point, and make its template from what is found."""
    covariance = problem.likelihood.at(anchor.point[problem.noise])
    gram = problem.gram(covariance, anchor.point[problem.clock])
    first = explore(problem.space, gram, 8 * CHUNK, workers)
    shapes, draws = find_proposal(problem.space, gram, first, workers, _SHAPES)
    height = (
        covariance.ln_likelihood
        + ln_logistic(anchor.point)
        + ln_mean(draws.ln_weights, draws.tried)[0]
    )
    template = Template.of(
        _typical(draws, workers).coefficients(problem.space, gram.harmonics), gram
    )
    return replace(anchor, template=template, shapes=shapes, ln_height=float(height))


def _typical(draws: Draws, workers: Workers) -> Draws:
    return draws[resample(draws.ln_weights, 96, workers.rng)]


def ascend(problem: Problem, anchor: Anchor, workers: Workers, rival: float = -np.inf) -> Anchor:
    """Alternate between the signal and the outer point until neither gains.

    The noise falls as the signal takes its place, so each search sees a sharper posterior than the
    last. A mode that cannot catch up with the height `rival` is given up early.
    """
    best = anchor if anchor.template else with_signal(problem, anchor, workers)
    for ascent in range(_MOST_ASCENTS):
        landscape = Landscape(problem, best)
        landscape.climb(3)
        if ascent == 0:
            landscape.try_red_first()
        moved = with_signal(problem, replace(best, point=landscape.point), workers)
        gain = moved.ln_height - best.ln_height
        if gain > -1:
            best = moved
        if gain < 1.5 or best.ln_height + 3 * gain + 15 < rival:
            break
    return best
