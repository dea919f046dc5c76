"""The one mode finder: optimise the noise, with or without a signal, and fit a proposal there.

A point holds the noise's coordinates and then any of the signal's own, such as its period.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np

from polhode.noise.covariance import Covariance
from polhode.noise.likelihood import Likelihood
from polhode.sampling.logits import Score, ln_logistic
from polhode.sampling.mixture import Mixture, blend, broad, product
from polhode.sampling.proposals import Blocks, laplace_proposal, prior_proposal, tempered_proposal
from polhode.sampling.tempering import Effort
from polhode.sampling.workers import Workers
from polhode.units import Array

_CHEAP = Effort(batch=1024, kept=200, patch=60, growth=2, rounds=12)
_SINGLE = Effort(batch=48, kept=12, patch=15, growth=2, rounds=4)
_AMPLITUDES = np.linspace(-1.0, 2.0, 13)  # logits
_MOST_ALTERNATIONS = 6
_DEFENSIVE_SHARE = 0.02
_NEGLIGIBLE = 9.0  # a mode this far below the best, in log posterior, gets no proposal


class Signal(Protocol):
    """An approximation of a signal's posterior, under which the noise can be optimised."""

    @property
    def region(self) -> Mixture | None:
        """The neighbourhood of the mode in the signal's own coordinates, if it has any."""

    def columns(self, coordinates: Array) -> Array:
        """The waveforms that it is a combination of."""

    def fit(self, products: Array, covariance: Covariance) -> tuple[float, Array]:
        """Its log Bayes factor against no signal, and the best weight of each column."""


S = TypeVar("S", bound=Signal | None, covariant=True)


@dataclass(frozen=True, eq=False)
class Mode(Generic[S]):
    point: Array
    signal: S
    ln_posterior: float = -np.inf


def find_noise_mode(likelihood: Likelihood, start: Array | None = None) -> Mode[None]:
    """The most probable noise with no signal, or the mode that lies uphill of `start`."""
    optimiser = Optimiser(
        likelihood, Mode(likelihood.first_guess() if start is None else start, None)
    )
    optimiser.optimise(20 if start is None else 4)
    if start is None:
        optimiser.retry_from_stated_errors()
    return Mode(optimiser.point, None, optimiser.ln_posterior())


def find_signal_modes(
    likelihood: Likelihood,
    starts: Iterable[Mode[S]],
    search: Callable[[Mode[S]], Mode[S]],
    coincide: Callable[[Mode[S], Mode[S]], bool],
) -> list[Mode[S]]:
    """From each start, alternate between the noise and a `search` for the signal under it.

    The noise falls as the signal takes its place, so each search sees a sharper posterior than the
    last. A start that cannot catch up with the best so far is given up early.
    """
    modes: list[Mode[S]] = []
    for best in starts:
        highest = max((mode.ln_posterior for mode in modes), default=-np.inf)
        for alternation in range(_MOST_ALTERNATIONS):
            optimiser = Optimiser(likelihood, best)
            optimiser.optimise(3)
            if alternation == 0:
                optimiser.retry_from_stated_errors()
            moved = search(replace(best, point=optimiser.point))
            gain = moved.ln_posterior - best.ln_posterior
            best = moved if gain > -1 else best
            if gain < 1.5 or best.ln_posterior + 3 * gain + 15 < highest:
                break
        modes.append(best)
    return distinct(modes, coincide)


def distinct(modes: list[Mode[S]], coincide: Callable[[Mode[S], Mode[S]], bool]) -> list[Mode[S]]:
    """The modes that matter, from the highest down, each once."""
    modes = sorted(modes, key=lambda mode: -mode.ln_posterior)
    return [
        mode
        for rank, mode in enumerate(modes)
        if mode.ln_posterior > modes[0].ln_posterior - _NEGLIGIBLE
        and not any(coincide(mode, higher) for higher in modes[:rank])
    ]


class Optimiser:
    """The posterior near a mode, a block of coordinates at a time. `point` is where it stands."""

    def __init__(self, likelihood: Likelihood, mode: Mode[Signal | None]) -> None:
        self._likelihood, self._signal, self.point = likelihood, mode.signal, mode.point.copy()
        self._noise, self._own = slice(0, likelihood.dimension), slice(likelihood.dimension, None)

    def _columns(self, coordinates: Array) -> Array | None:
        return self._signal.columns(coordinates) if self._signal else None

    def _ln_likelihood(self, covariance: Covariance, columns: Array | None) -> float:
        if self._signal is None or columns is None:
            return covariance.ln_likelihood
        return (
            covariance.ln_likelihood + self._signal.fit(covariance.products(columns), covariance)[0]
        )

    def ln_posterior(self) -> float:
        return float(self.own_score()(self.point[self._own, None])[0] + ln_logistic(self.point))

    def spectrum_score(self) -> Score:
        """The log likelihood as a function of the first block."""
        columns = self._columns(self.point[self._own])
        at = self._likelihood.given_white(self.point[self._noise])
        return lambda points: np.array([self._ln_likelihood(at(x), columns) for x in points.T])

    def own_score(self) -> Score:
        """The log likelihood as a function of the signal's own coordinates."""
        at = self._likelihood.at(self.point[self._noise])
        return lambda points: np.array(
            [self._ln_likelihood(at, self._columns(x)) for x in points.T]
        )

    def _white_scores(self) -> list[tuple[slice, Score]]:
        likelihood, noise = self._likelihood, self.point[self._noise]
        if not likelihood.blocks:
            return []
        waveform = np.zeros(len(likelihood.series))
        if self._signal is not None:
            columns, covariance = self._signal.columns(self.point[self._own]), likelihood.at(noise)
            waveform = columns @ self._signal.fit(covariance.products(columns), covariance)[1]
        return list(
            zip(likelihood.blocks[1:], likelihood.white_scores(noise, waveform), strict=False)
        )

    def _block_score(self, block: slice) -> Score:
        """The log likelihood as a function of any one block of the noise."""
        columns, noise = self._columns(self.point[self._own]), self.point[self._noise].copy()

        def score(values: Array) -> float:
            point = np.concatenate([noise[: block.start], values, noise[block.stop :]])
            return self._ln_likelihood(self._likelihood.at(point), columns)

        return lambda points: np.array([score(values) for values in points.T])

    def optimise(self, sweeps: int) -> float:
        """Move `point` uphill, block by block, and return the log posterior there."""
        height = -np.inf
        for sweep in range(sweeps):
            if self._signal and self._signal.region:
                steps = np.diagonal(self._signal.region.factors[0]) / 3 ** (1 + sweep)
                self.maximise(self._own, self.own_score(), steps)
            for block in self._likelihood.last_blocks:
                self._scan(block, self._block_score(block), 0, sweep < 2)
                self.maximise(block, self._block_score(block), 0.1)
            self._improve_white()
            for block in self._likelihood.blocks[:1]:
                score = self.spectrum_score()
                for row in self._likelihood.weak_amplitudes:
                    self._scan(block, score, row, sweep < 2)
                self.maximise(block, score, 0.3)
            before, height = height, self.ln_posterior()
            if height < before + 0.2:
                break
        return height

    def retry_from_stated_errors(self) -> None:
        """Optimise again from no EQUAD, spectrum first, and keep the higher end.

        A high EQUAD and a flat spectrum are degenerate, and no optimiser crosses between them.
        """
        if not self._likelihood.blocks:
            return
        point, height = self.point.copy(), self.ln_posterior()
        self.point[self._noise] = self._likelihood.first_guess()
        self.maximise(self._likelihood.blocks[0], self.spectrum_score(), 0.5)
        if self.optimise(10) < height + 0.5:
            self.point = point

    def _improve_white(self) -> None:
        """Step towards the best of the approximate scores, as far as the likelihood agrees."""
        start, height = self.point.copy(), self.ln_posterior()
        for block, score in self._white_scores():
            size = block.stop - block.start
            grid = np.reshape(np.meshgrid(*[np.linspace(-3, 3, 9)] * size), (size, -1))
            trials = np.column_stack([grid, self.point[block]])
            self.point[block] = trials[:, (score(trials) + ln_logistic(trials)).argmax()]
            self.maximise(block, score, 0.2)
        step, best = self.point - start, start
        for length in (1.0, 0.5, 0.25, 0.1):
            self.point = start + length * step
            if (reached := self.ln_posterior()) > height:
                best, height = self.point, reached
            elif best is not start:
                break
        self.point = best

    def _scan(self, block: slice, score: Score, row: int, wanted: bool) -> None:
        """Try an amplitude over its whole prior. Where it is too low to matter nothing leads up."""
        if wanted:
            trials = np.repeat(self.point[block, None], 1 + len(_AMPLITUDES), axis=1)
            trials[row, 1:] = _AMPLITUDES
            self.point[block] = trials[:, (score(trials) + ln_logistic(trials)).argmax()]

    def maximise(self, block: slice, score: Score, steps: Array | float) -> None:
        from scipy.optimize import minimize

        start = self.point[block]
        simplex = np.vstack([start, start + steps * np.eye(len(start))])
        options = {
            "initial_simplex": simplex,
            "fatol": 0.1,
            "xatol": np.inf,
            "maxfev": 60 * len(start),
        }
        self.point[block] = minimize(
            lambda x: -(score(x[:, None])[0] + ln_logistic(x)),
            start,
            method="Nelder-Mead",
            options=options,
        ).x

    def proposal(self, workers: Workers) -> Blocks:
        """A mixture for each block, in their order, with the others held at `point`."""
        blocks: Blocks = []
        for block in self._likelihood.blocks[:1]:
            score, terms = self.spectrum_score(), self._likelihood.term_blocks
            blocks.append((block, _spectrum_proposal(score, self.point[block], terms, workers)))
        for block, score in self._white_scores():
            near = broad(self.point[block], [0.25] * (block.stop - block.start))
            blocks.append((block, _tempered(score, near, _CHEAP, workers)))
        for block in self._likelihood.last_blocks:
            score = self._block_score(block)
            near = laplace_proposal(score, self.point[block]).widened(1.3)
            blocks.append((block, _tempered(score, near, _SINGLE, workers)))
        if self._signal and (region := self._signal.region):
            start = replace(region, centres=self.point[None, self._own])
            fitted = tempered_proposal(self.own_score(), start, _costly(start.dimension), workers)[
                0
            ]
            # Other waveforms than the approximation's fit best at slightly different periods.
            blocks.append((self._own, blend([(0.7, fitted), (0.3, fitted.widened(3))])))
        return blocks


def _spectrum_proposal(
    score: Score, mode: Array, terms: Sequence[slice], workers: Workers
) -> Mixture:
    """Mostly a product over the terms, since the posterior of a weak one is far from Gaussian."""
    parts = []
    for rows in terms:
        alone = partial(_varying, score, mode, rows)
        near = laplace_proposal(alone, mode[rows]).widened(1.1)
        parts.append(_tempered(alone, near, _costly(near.dimension), workers))
    return blend([(0.75, product(parts)), (0.25, laplace_proposal(score, mode).widened(1.1))])


def _varying(score: Score, point: Array, rows: slice, values: Array) -> Array:
    points = np.repeat(point[:, None], values.shape[1], axis=1)
    points[rows] = values
    return score(points)


def _costly(dimension: int) -> Effort:
    size = max(dimension, 2)
    return Effort(batch=64 + 32 * size, kept=16 + 3 * size, patch=12 + 5 * size, growth=2, rounds=8)


def _tempered(score: Score, near: Mixture, effort: Effort, workers: Workers) -> Mixture:
    prior = prior_proposal(near.dimension)
    fitted = tempered_proposal(score, blend([(0.4, prior), (0.6, near)]), effort, workers)[0]
    return blend(
        [
            (1 - _DEFENSIVE_SHARE - 0.15, fitted),
            (0.15, fitted.merged().widened(1.2)),
            (_DEFENSIVE_SHARE, prior),
        ]
    )
