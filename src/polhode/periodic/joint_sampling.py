"""Evidence when the period or the noise is unknown: tune a proposal, then draw afresh from it."""

from dataclasses import replace
from functools import partial

import numpy as np

from polhode._units import Array
from polhode.periodic.gram import Gram
from polhode.periodic.joint_draws import BLOCK, OuterDraws, draw_outer, pooled
from polhode.periodic.joint_proposal import Blocks, Stratum
from polhode.periodic.mode_search import ModeSearch
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import (
    CutPrior,
    Draws,
    Space,
    defended,
    draw_chunk,
    joined,
)
from polhode.sampling.mixture import Mixture, blend
from polhode.sampling.tempering import capped, refit
from polhode.sampling.weights import effective_size, ln_total, relative, resample
from polhode.sampling.workers import Workers

_PILOT = 2 * BLOCK
_MOST_PILOTS = 6
_GOOD_EFFICIENCY = 0.15
_FEWEST_EFFECTIVE = 100
_MOST_STRATA = 10
_TUNING_GRAMS = 24
_INNER_SIZE = 40  # the effective sample of shapes wanted of a typical outer draw
_FEWEST_SHAPES, _MOST_SHAPES = 192, 8192


def _draw_for(
    space: Space, shapes: Mixture, count: int, gram: Gram, rng: np.random.Generator
) -> Draws:
    return draw_chunk(space, gram, shapes, count, rng)


def _merged(runs: list[Array]) -> Array:
    """The log weights of several runs as one set. A run counts for more if it was efficient."""
    runs = [capped(run.ravel()).reshape(run.shape) for run in runs]
    sizes = [np.log(effective_size(run.ravel()) / run.size) for run in runs]
    return np.concatenate([run + size for run, size in zip(runs, sizes, strict=True)], axis=-1)


class OuterSampler:
    """Starts from the modes, and learns from every run that it then throws away."""

    def __init__(self, problem: Problem, prior: CutPrior, workers: Workers) -> None:
        self.problem, self._workers = problem, workers
        self._search = ModeSearch(problem, workers)
        self._proposal = self._search.first_proposal(prior)
        self._runs: list[OuterDraws] = []
        self._learned: int | None = None  # which stratum is refitted to the runs

    def _draw(self, total: float) -> OuterDraws:
        return draw_outer(self.problem, self._proposal, total, self._workers)

    def forget_runs(self) -> None:
        """After a change of the problem, under which their weights no longer hold."""
        self._runs.clear()

    def tune(self) -> OuterDraws:
        """Improve the proposal on pilot runs, and return the last of them."""
        for round_ in range(_MOST_PILOTS):
            self._workers.report("tuning", round_ / _MOST_PILOTS)
            pilot = self._draw(_PILOT)
            self._learn(pilot)
            size = min(effective_size(pilot.ln_null), effective_size(pilot.ln_signal))
            if size > _GOOD_EFFICIENCY * len(pilot):
                break
        return pilot

    def sample(self, precision: float) -> OuterDraws:
        """Fresh draws until the ratio has this error, or a budget is spent."""
        budget, lessons = max(25 / precision**2, 6000), 0
        draws = self._draw(np.clip(0.5 / precision**2, 3 * BLOCK, 5 * BLOCK))
        while len(draws) < budget:
            shortfall = max(
                (draws.ln_ratio()[1] / precision) ** 2,
                _FEWEST_EFFECTIVE / min(map(effective_size, (draws.ln_null, draws.ln_signal))),
            )
            if shortfall <= 1:
                break
            self._workers.report("sampling", 1 / shortfall)
            # Starting again costs what was drawn, so it pays only when far more is still to come.
            if shortfall > 4 + lessons and lessons < 5:
                self._learn(draws)
                draws, lessons = self._draw(min(1.2 * len(draws), 20 * BLOCK)), lessons + 1
            else:
                draws = pooled([draws, self._draw(min(shortfall - 0.95, 0.4) * len(draws))])
        return draws

    def _learn(self, draws: OuterDraws) -> None:
        self._runs.append(draws)
        history = pooled(self._runs)
        ln_signal = _merged([run.ln_signal for run in self._runs])
        ln_nulls = _merged([run.ln_nulls for run in self._runs])
        null, signal = relative(ln_nulls).sum(axis=0), relative(ln_signal)
        proposal = self._proposal
        latest = relative(capped(draws.ln_signal))
        strata = [self._with_shapes_tuned(k, draws, latest) for k in range(len(proposal.strata))]

        heaviest = strata[int(np.bincount(history.owner, signal).argmax())]
        rest = np.r_[0 : len(draws.null_spectra), self.problem.clock]
        learned = replace(
            heaviest,
            white=self._refitted(heaviest.white, history.points, ln_signal),
            rest=[(rest, self._fitted(history.points[rest], ln_signal))],
        )
        if effective_size(draws.ln_null) < 0.3 * len(draws):
            white = self._refitted(strata[0].white, history.points, np.log(null + 1e-300))
            strata[0] = replace(strata[0], white=white)
        if proposal.null_spectrum is not None:
            spectra = history.null_spectra.reshape(len(history.null_spectra), -1)
            fitted = self._fitted(spectra, ln_nulls.ravel())
            proposal = replace(
                proposal, null_spectrum=blend([(1, fitted), (1, proposal.null_spectrum)])
            )
        if self._learned is None:
            self._learned = len(strata)
            proposal = replace(proposal, strata=strata).adding([learned], 0.4)
        else:
            strata[self._learned] = learned
            proposal = replace(proposal, strata=strata)
        # The learned stratum fits these very draws too well, so the first ones keep a share.
        floor = np.minimum(0.6 * proposal.shares, 0.15)
        floor[:2] = np.maximum(floor[:2], 0.06)
        self._proposal = proposal.rebalanced(history.points, null, signal, floor)
        if effective_size(draws.ln_signal) < 5 and len(strata) < _MOST_STRATA:
            top = draws.points[:, draws.ln_signal.argmax()]
            self._proposal = self._proposal.adding([self._search.stratum_near(top)], 0.35)

    def _fitted(self, points: Array, ln_weights: Array) -> Mixture:
        """A mixture a little wider than a weighted sample, however few draws carry it."""
        power = 0.85
        while (size := effective_size(power * ln_weights)) < 20 and power > 0.01:
            power *= 0.8
        fitted = refit(points, power * ln_weights, 6 * len(points) + 8, 4 * size, self._workers)
        return blend([(0.85, fitted), (0.15, fitted.widened(2))])

    def _refitted(self, blocks: Blocks, points: Array, ln_weights: Array) -> Blocks:
        """Half as they are, half from the marginals, which are wider where blocks correlate."""
        return [
            (block, blend([(1, old), (1, self._fitted(points[block], ln_weights))]))
            for block, old in blocks
        ]

    def _with_shapes_tuned(self, index: int, draws: OuterDraws, signal: Array) -> Stratum:
        """Refit a stratum's shapes across the Gram matrices that matter, and set their number."""
        problem, workers, stratum = self.problem, self._workers, self._proposal.strata[index]
        own = np.flatnonzero((draws.owner == index) & (signal > 0))
        share = signal[own].sum() / signal.sum()
        if share < 0.01:
            return replace(stratum, shapes_each=_FEWEST_SHAPES)
        # Flattened, so that the outer points of later runs are covered and not just these.
        chosen = own[resample(0.7 * np.log(signal[own]), _TUNING_GRAMS, workers.rng)]
        grams = workers.map(problem.gram_at, draws.points[:, chosen].T)
        shapes, each = stratum.shapes, max(stratum.shapes_each, 512)
        for _ in range(2):
            parts = workers.map_seeded(partial(_draw_for, problem.space, shapes, each), grams)
            parts = [part for part in parts if len(part)]
            ln_weights = np.concatenate([p.ln_weights - ln_total(p.ln_weights) for p in parts])
            size = effective_size(ln_weights)
            if size > 0.2 * each * len(grams):
                break
            fitted = refit(joined(parts).points, ln_weights, 40, max(3 * size, 1000), workers)
            shapes = blend([(0.7, defended(problem.space, fitted)), (0.3, shapes)])
        # A draw that carries more than its share of the evidence earns more shapes.
        burden = np.sqrt(share * len(draws) / len(own))
        wanted = _INNER_SIZE * burden * each * len(grams) / size
        # A shape costs as the square of its harmonics. Past this, more outer draws buy more.
        most = np.clip(_MOST_SHAPES * (12 / problem.harmonics) ** 2, 384, _MOST_SHAPES)
        each = int(np.clip(wanted, _FEWEST_SHAPES, most))
        return replace(stratum, shapes=shapes, shapes_each=each)
