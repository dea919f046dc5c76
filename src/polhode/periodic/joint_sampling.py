"""Importance sampling of the noise and the period, with the shapes integrated at each draw."""

from dataclasses import replace
from functools import partial

import numpy as np

from polhode.noise.evidence import NoiseFit
from polhode.periodic.first_proposal import ModeSearch
from polhode.periodic.gram import Gram
from polhode.periodic.joint_draws import JointDraws, draw_jointly
from polhode.periodic.joint_proposal import Component
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import (
    CutPrior,
    Draws,
    Space,
    defended,
    draw_chunk,
)
from polhode.sampling.importance import ImportanceSampler
from polhode.sampling.mixture import Mixture, blend
from polhode.sampling.proposals import Blocks, covering_proposal
from polhode.sampling.tempering import capped, refit
from polhode.sampling.weights import effective_size, ln_total, relative, resample
from polhode.sampling.workers import Workers
from polhode.units import Array

_MOST_COMPONENTS = 10
_TUNING_GRAMS = 24
_INNER_SIZE = 40  # the effective sample of shapes wanted of a typical draw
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


class JointSampler(ImportanceSampler[JointDraws]):
    """Starts from the modes. `problem` may gain harmonics between runs."""

    good = 0.25

    def __init__(self, problem: Problem, prior: CutPrior, null: NoiseFit, workers: Workers) -> None:
        self.problem, self.workers = problem, workers
        self._search = ModeSearch(problem, null, workers)
        self._proposal = self._search.first_proposal(prior)
        self._runs: list[JointDraws] = []
        self._learned: int | None = None  # which component is refitted to the runs

    def draw(self, count: float) -> JointDraws:
        return draw_jointly(self.problem, self._proposal, count, self.workers)

    def change_problem(self, problem: Problem) -> None:
        """The weights of the runs so far no longer hold, so they are not learnt from again."""
        self.problem, self._runs = problem, []

    def refit(self, draws: JointDraws) -> None:
        self._runs.append(draws)
        history = JointDraws.pooled(self._runs)
        ln_signal = _merged([run.ln_signal for run in self._runs])
        ln_nulls = _merged([run.ln_nulls for run in self._runs])
        null, signal = relative(ln_nulls).sum(axis=0), relative(ln_signal)
        proposal = self._proposal
        latest = relative(capped(draws.ln_signal))
        components = [
            self._with_shapes_tuned(k, draws, latest) for k in range(len(proposal.components))
        ]

        heaviest = components[int(np.bincount(history.owner, signal).argmax())]
        rest = np.r_[0 : len(draws.null_spectra), self.problem.period_rows]
        learned = replace(
            heaviest,
            white=self._refitted(heaviest.white, history.points, ln_signal),
            rest=[(rest, covering_proposal(history.points[rest], ln_signal, self.workers))],
        )
        if effective_size(draws.ln_null) < 0.3 * len(draws):
            white = self._refitted(components[0].white, history.points, np.log(null + 1e-300))
            components[0] = replace(components[0], white=white)
        if proposal.null_spectrum is not None:
            spectra = history.null_spectra.reshape(len(history.null_spectra), -1)
            fitted = covering_proposal(spectra, ln_nulls.ravel(), self.workers)
            proposal = replace(
                proposal, null_spectrum=blend([(1, fitted), (1, proposal.null_spectrum)])
            )
        if self._learned is None:
            self._learned = len(components)
            proposal = replace(proposal, components=components).adding([learned], 0.4)
        else:
            components[self._learned] = learned
            proposal = replace(proposal, components=components)
        # The learned component fits these very draws too well, so the first ones keep a share.
        floor = np.minimum(0.6 * proposal.shares, 0.15)
        floor[:2] = np.maximum(floor[:2], 0.06)
        self._proposal = proposal.rebalanced(history.points, null, signal, floor)
        if effective_size(draws.ln_signal) < 5 and len(components) < _MOST_COMPONENTS:
            top = draws.points[:, draws.ln_signal.argmax()]
            self._proposal = self._proposal.adding([self._search.component_near(top)], 0.35)

    def _refitted(self, blocks: Blocks, points: Array, ln_weights: Array) -> Blocks:
        """Half as they are, half from the marginals, which are wider where blocks correlate."""
        return [
            (
                block,
                blend([(1, old), (1, covering_proposal(points[block], ln_weights, self.workers))]),
            )
            for block, old in blocks
        ]

    def _with_shapes_tuned(self, index: int, draws: JointDraws, signal: Array) -> Component:
        """Refit a component's shapes across the Gram matrices that matter, and set their number."""
        problem, workers, component = self.problem, self.workers, self._proposal.components[index]
        own = np.flatnonzero((draws.owner == index) & (signal > 0))
        share = signal[own].sum() / signal.sum()
        if share < 0.01:
            return replace(component, shapes_each=_FEWEST_SHAPES)
        # Flattened, so that the points of later runs are covered and not just these.
        chosen = own[resample(0.7 * np.log(signal[own]), _TUNING_GRAMS, workers.rng)]
        grams = workers.map(problem.gram_at, draws.points[:, chosen].T)
        shapes, each = component.shapes, max(component.shapes_each, 512)
        for _ in range(2):
            parts = workers.map_seeded(partial(_draw_for, problem.space, shapes, each), grams)
            parts = [part for part in parts if len(part)]
            ln_weights = np.concatenate([p.ln_weights - ln_total(p.ln_weights) for p in parts])
            size = effective_size(ln_weights)
            if size > 0.2 * each * len(grams):
                break
            fitted = refit(Draws.pooled(parts).points, ln_weights, 40, max(3 * size, 1000), workers)
            shapes = blend([(0.7, defended(problem.space, fitted)), (0.3, shapes)])
        # A draw that carries more than its share of the evidence earns more shapes.
        burden = np.sqrt(share * len(draws) / len(own))
        wanted = _INNER_SIZE * burden * each * len(grams) / size
        # A shape costs as the square of its harmonics. Past this, more draws of the noise buy more.
        most = np.clip(_MOST_SHAPES * (12 / problem.harmonics) ** 2, 384, _MOST_SHAPES)
        each = int(np.clip(wanted, _FEWEST_SHAPES, most))
        return replace(component, shapes=shapes, shapes_each=each)
