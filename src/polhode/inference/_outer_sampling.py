"""Evidence when the period or the noise is unknown: a Gram matrix for each outer draw.

Every draw gives a weight under the null and, from a few hundred shapes, an unbiased weight under
the signal. The Bayes factor is the ratio of their sums, so noise that both share cancels.
"""

from dataclasses import dataclass, replace

import numpy as np

from polhode._units import Array
from polhode.inference._adaptation import capped, refit
from polhode.inference._anchors import (
    Anchor,
    Landscape,
    ascend,
    null_anchor,
    prior_proposal,
    with_signal,
)
from polhode.inference._mixture import Mixture, blend
from polhode.inference._outer_proposal import Blocks, OuterProposal, Stratum
from polhode.inference._period_scan import Scan, scan
from polhode.inference._problem import Problem, ln_logistic
from polhode.inference._shape_sampling import CutPrior, Draws, defended, draw_chunk, joined
from polhode.inference._weights import effective_size, ln_total, relative, resample
from polhode.inference._workers import Workers

KEPT_SHAPES = 8  # of each outer draw, for the posterior sample

_PILOT = 240
_MOST_PILOTS = 6
_GOOD_EFFICIENCY = 0.12
_TASK = 16
_FEWEST_EFFECTIVE = 100
_FORGOTTEN = 14.0  # a mode this far below the best, in log height, gets no stratum


@dataclass(frozen=True, eq=False)
class OuterDraws:
    """Outer points with their log weights, and `KEPT_SHAPES` posterior shapes of each.

    `ln_noise` is the log likelihood of the noise alone. `stratum` drew the point, and the shapes
    came from the proposal of `owner`, with the effective sample `inner_size`.
    """

    points: Array
    ln_noise: Array
    ln_null: Array
    ln_signal: Array
    stratum: Array
    owner: Array
    inner_size: Array
    shapes: Draws

    def __len__(self) -> int:
        return len(self.ln_null)

    def extended(self, other: "OuterDraws") -> "OuterDraws":
        names = ("points", "ln_noise", "ln_null", "ln_signal", "stratum", "owner", "inner_size")
        columns = {n: np.concatenate([getattr(self, n), getattr(other, n)], axis=-1) for n in names}
        return OuterDraws(**columns, shapes=joined([self.shapes, other.shapes]))

    def ln_ratio(self) -> tuple[float, float]:
        """The log of the signal's evidence over the null's, and its error by the delta method."""
        totals = ln_total(self.ln_signal), ln_total(self.ln_null)
        influence = np.exp(self.ln_signal - totals[0]) - np.exp(self.ln_null - totals[1])
        groups = (influence[self.stratum == stratum] for stratum in np.unique(self.stratum))
        variance = sum(len(group) * group.var(ddof=1) for group in groups)
        return totals[0] - totals[1], float(np.sqrt(variance))


class OuterSampler:
    """Builds a proposal from the anchors, tunes it on pilot runs, then draws afresh from it."""

    def __init__(self, problem: Problem, prior: CutPrior, workers: Workers) -> None:
        self.problem, self._prior, self._workers = problem, prior, workers
        self._shapes_each = 192
        self._scan: Scan | None = None
        self._anchors: list[Anchor] = []
        self.proposal = self._first_proposal()

    def _first_proposal(self) -> OuterProposal:
        problem, workers = self.problem, self._workers
        workers.report("fitting the noise", 0.0)
        null = null_anchor(problem)
        noise = Landscape(problem, null).noise_proposals(workers)
        starts = [null]
        clocks: list[Blocks] = [[]]
        if problem.dimension > problem.noise.stop:
            workers.report("scanning periods", 0.0)
            self._scan = scan(problem, problem.likelihood.at(null.point[problem.noise]), workers)
            uniform = prior_proposal(problem.dimension - problem.noise.stop)
            clocks = [[(problem.clock, uniform)], [(problem.clock, self._scan.proposal())]]
            cells = self._scan.candidates() or [int(self._scan.ln_bayes.argmax())]
            starts = [self._in_cell(null.point, cell) for cell in cells]
        first = with_signal(problem, starts[0], workers)
        assert first.shapes is not None
        shapes = blend([(0.55, self._prior.proposal), (0.45, first.shapes)])
        proposal = OuterProposal(
            [Stratum(noise, clock, shapes) for clock in clocks],
            np.full(len(clocks), 1 / len(clocks)),
        )
        without = null.ln_height - ln_logistic(null.point) + ln_logistic(first.point)
        if first.ln_height - self._prior.ln_volume < without + 5 and len(starts) == 1:
            return proposal  # too faint to move the noise
        for rank, start in enumerate([first, *starts[1:]]):
            workers.report("climbing modes", rank / len(starts))
            self._anchors.append(ascend(problem, start, workers, self._highest))
        kept: list[Anchor] = []
        for anchor in sorted(self._anchors, key=lambda anchor: -anchor.ln_height):
            if anchor.ln_height > self._highest - _FORGOTTEN and not self._repeats(anchor, kept):
                kept.append(anchor)
        return proposal.adding([self._stratum(anchor) for anchor in kept], 0.6)

    @property
    def _highest(self) -> float:
        return max((anchor.ln_height for anchor in self._anchors), default=-np.inf)

    def _repeats(self, anchor: Anchor, others: list[Anchor]) -> bool:
        clock = self.problem.clock
        return anchor.clock is not None and any(
            (
                np.abs(anchor.point - other.point)[clock] < np.diagonal(anchor.clock.factors[0]) / 2
            ).all()
            for other in others
        )

    def _in_cell(self, point: Array, cell: int) -> Anchor:
        assert self._scan is not None
        point = np.concatenate([point[self.problem.noise], self._scan.centres[:, cell]])
        return Anchor(point, clock=self._scan.around(cell))

    def _stratum(self, anchor: Anchor) -> Stratum:
        assert anchor.shapes is not None
        landscape, workers = Landscape(self.problem, anchor), self._workers
        clock = [(self.problem.clock, landscape.clock_proposal(workers))] if anchor.clock else []
        return Stratum(landscape.noise_proposals(workers), clock, anchor.shapes)

    def draw(self, total: int) -> OuterDraws:
        """About `total` outer points, in the same proportions every time."""
        problem, proposal, rng = self.problem, self.proposal, self._workers.rng
        counts = np.array(proposal.counts(_PILOT)) * max(1, round(total / _PILOT))
        parts = zip(proposal.strata, counts, strict=True)
        points = np.hstack(
            [stratum.draw(count, problem.dimension, rng) for stratum, count in parts]
        )
        ln_shares = np.log(counts / counts.sum())[:, None]
        noise, whole = (rows + ln_shares for rows in proposal.ln_densities(points))
        owner = whole.argmax(axis=0)

        def score(task: range, rng: np.random.Generator) -> list[tuple[float, float, float, Draws]]:
            return [self._score(points[:, i], proposal.strata[owner[i]].shapes, rng) for i in task]

        tasks = [range(i, min(i + _TASK, len(owner))) for i in range(0, len(owner), _TASK)]
        scored = [row for rows in self._workers.map_seeded(score, tasks) for row in rows]
        ln_null, ln_bayes, inner_size = np.array([row[:3] for row in scored]).T
        return OuterDraws(
            points,
            ln_null,
            ln_null + ln_logistic(points[problem.noise]) - np.logaddexp.reduce(noise),
            ln_null + ln_bayes + ln_logistic(points) - np.logaddexp.reduce(whole),
            np.repeat(np.arange(len(counts)), counts),
            owner,
            inner_size,
            joined([row[3] for row in scored]),
        )

    def _score(
        self, point: Array, shapes: Mixture, rng: np.random.Generator
    ) -> tuple[float, float, float, Draws]:
        problem = self.problem
        covariance = problem.likelihood.at(point[problem.noise])
        gram = problem.gram(covariance, point[problem.clock])
        draws = draw_chunk(problem.space, gram, shapes, self._shapes_each, rng)
        if not len(draws):  # it has no weight, so any shapes can hold its place
            return covariance.ln_null, -np.inf, 0.0, self._prior.draws[:KEPT_SHAPES]
        ln_weights = draws.ln_weights
        ln_bayes = ln_total(ln_weights) - np.log(draws.tried)
        kept = draws[resample(ln_weights, KEPT_SHAPES, rng)]
        return covariance.ln_null, ln_bayes, effective_size(ln_weights), kept

    def tune(self) -> OuterDraws:
        """Improve the proposal on pilot runs, and return the last of them."""
        for round_ in range(_MOST_PILOTS):
            self._workers.report("tuning", round_ / _MOST_PILOTS)
            pilot = self.draw(_PILOT if round_ < 2 else 2 * _PILOT)
            if self.learn(pilot):
                break
        return pilot

    def learn(self, draws: OuterDraws) -> bool:
        """Refit the proposal to these draws. True if they show that it was good already."""
        null, signal = relative(capped(draws.ln_null)), relative(capped(draws.ln_signal))
        sizes = effective_size(draws.ln_null), effective_size(draws.ln_signal)
        inner = float(draws.inner_size @ signal / signal.sum())
        good = min(sizes) > _GOOD_EFFICIENCY * len(draws) and inner > 5
        self._shapes_each = 8 * int(np.clip(self._shapes_each * min(12 / inner, 3), 128, 4096) / 8)
        strata = [
            self._with_shapes_refitted(k, draws, signal) for k in range(len(self.proposal.strata))
        ]
        proposal = replace(self.proposal, strata=strata)
        if not good and sizes[1] < 8 and inner > 3 and len(self._anchors) < 8:
            self.proposal = proposal.adding([self._stratum(self._anchor_at_heaviest(draws))], 0.4)
            return False
        if not good and self.problem.noise.stop:
            worse = draws.ln_null if sizes[0] < sizes[1] else draws.ln_signal
            proposal = proposal.adding([self._joint_stratum(proposal, draws, worse)], 0.3)
        self.proposal = proposal.rebalanced(draws.points, null, signal, 0.1 / len(proposal.strata))
        return good

    def _with_shapes_refitted(self, index: int, draws: OuterDraws, signal: Array) -> Stratum:
        stratum = self.proposal.strata[index]
        with np.errstate(divide="ignore"):
            ln_weights = np.log(signal * (draws.owner == index))
        distinct = effective_size(ln_weights) * min(KEPT_SHAPES, np.median(draws.inner_size) + 1)
        if distinct < 150:
            return stratum
        ln_weights = np.repeat(ln_weights, KEPT_SHAPES)
        fitted = refit(draws.shapes.points, ln_weights, 50, 3 * distinct, self._workers)
        fitted = defended(self.problem.space, fitted)
        return replace(stratum, shapes=blend([(0.5, fitted), (0.5, stratum.shapes)]))

    def _anchor_at_heaviest(self, draws: OuterDraws) -> Anchor:
        anchor = Anchor(draws.points[:, draws.ln_signal.argmax()])
        if self._scan is not None:
            offsets = (
                self._scan.centres - anchor.point[self.problem.clock, None]
            ) / self._scan.sizes
            anchor = replace(
                anchor, clock=self._scan.around(int((offsets**2).sum(axis=0).argmin()))
            )
        self._anchors.append(ascend(self.problem, anchor, self._workers))
        return self._anchors[-1]

    def _joint_stratum(
        self, proposal: OuterProposal, draws: OuterDraws, ln_weights: Array
    ) -> Stratum:
        """Noise blocks refitted to their marginals, which are wider where blocks are correlated."""
        power = 1.0
        while effective_size(power * ln_weights) < 25 and power > 0.01:
            power *= 0.8
        share = np.bincount(draws.owner, relative(power * ln_weights))
        heaviest = proposal.strata[int(share.argmax())]
        noise = []
        for block in self.problem.likelihood.blocks:
            fitted = refit(draws.points[block], power * ln_weights, 20, len(draws), self._workers)
            noise.append((block, replace(fitted, factors=1.15 * fitted.factors)))
        return replace(heaviest, noise=noise)

    def sample(self, precision: float) -> OuterDraws:
        """Fresh draws until the ratio has this error, or a budget is spent."""
        budget, lessons = max(30 / precision**2, 6000), 0
        draws = self.draw(int(np.clip(1 / precision**2, 2 * _PILOT, 4 * _PILOT)))
        while len(draws) < budget:
            shortfall = max(
                (draws.ln_ratio()[1] / precision) ** 2,
                _FEWEST_EFFECTIVE / min(map(effective_size, (draws.ln_null, draws.ln_signal))),
            )
            if shortfall <= 1:
                break
            self._workers.report("sampling", 1 / shortfall)
            # Starting again costs what was drawn, so it pays only when far more is still to come.
            if shortfall > 6 and lessons < 4:
                self.learn(draws)
                draws, lessons = self.draw(int(1.3 * len(draws))), lessons + 1
            else:
                draws = draws.extended(self.draw(int(min(shortfall - 0.95, 0.5) * len(draws))))
        return draws
