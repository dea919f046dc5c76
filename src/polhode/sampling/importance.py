"""The integral of a costly likelihood over logits of prior quantiles, by importance sampling.

The proposal is a mixture of strata. Each is a product over blocks of coordinates, so that the
number of draws needed to fit it does not grow with the number of backends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polhode._units import Array
from polhode.sampling.diagnostics import diagnose
from polhode.sampling.logits import ln_logistic
from polhode.sampling.mixture import Mixture, blend
from polhode.sampling.scoring import Score, joined_rounds, weighted_draws
from polhode.sampling.tempering import Weighted, capped, refit
from polhode.sampling.weights import (
    SAMPLES,
    effective_size,
    ln_mean,
    relative,
    resample,
)
from polhode.sampling.workers import Workers

Blocks = list[tuple[slice, Mixture]]

_ROUND = 320
_FEWEST_EFFECTIVE = 100
_MOST_RESTARTS = 8
_LONE = 4  # effective draws
_MOST_JOINT = 14
_MOST_STRATA = 40
_CHEAPNESS = 12  # a cheap score gets this many times the draws


@dataclass(frozen=True, eq=False)
class Integral:
    """The log evidence with its error, equally weighted draws as columns, and the best of them."""

    ln_evidence: float
    error: float
    points: Array
    best: Array
    diagnostics: dict[str, float]


@dataclass(frozen=True, eq=False)
class _Proposal:
    strata: list[Blocks]
    shares: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(count, self.shares)
        return np.hstack(
            [
                np.vstack([mixture.draw(size, rng) for _, mixture in _in_order(stratum)])
                for stratum, size in zip(self.strata, counts, strict=True)
                if size
            ]
        )

    def ln_densities(self, points: Array) -> Array:
        """Each stratum's part of the density, as rows."""
        rows = [sum(part.ln_density(points[block]) for block, part in s) for s in self.strata]
        return np.array(rows) + np.log(self.shares)[:, None]

    def ln_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.ln_densities(points))

    def improved(self, seen: Weighted, blocks: Sequence[slice], workers: Workers) -> "_Proposal":
        """With new strata fitted to the draws, and the old ones' shares made to suit them.

        One is a product of the marginals. Where there are few coordinates another is a joint fit,
        since white noise and red can trade against each other.
        """
        ln_weights = 0.85 * seen.ln_weights  # flattened, for tails that the draws have not met
        for _ in range(40):
            if effective_size(capped(ln_weights)) > 40:
                break
            ln_weights = 0.75 * ln_weights
        most = 3 * effective_size(capped(ln_weights)) + 100

        def fitted(block: slice) -> tuple[slice, Mixture]:
            patch = 6 * (block.stop - block.start) + 10
            mixture = refit(seen.points[block], ln_weights, patch, most, workers)
            return block, blend([(0.85, mixture), (0.15, mixture.widened(2))])

        new = [[fitted(block) for block in blocks]]
        if len(blocks) > 1 and len(seen.points) <= _MOST_JOINT:
            new.append([fitted(slice(0, len(seen.points)))])
        rows, weights = self.ln_densities(seen.points), relative(capped(ln_weights))
        claims = np.exp(rows - np.logaddexp.reduce(rows)) @ weights / weights.sum()
        kept = 0.4 * (0.8 * claims + 0.2 * self.shares)
        return _Proposal(self.strata + new, np.append(kept, np.full(len(new), 0.6 / len(new))))


def _in_order(stratum: Blocks) -> Blocks:
    return sorted(stratum, key=lambda pair: pair[0].start)


def integrate_blocks(
    score: Score,
    strata: list[Blocks],
    blocks: Sequence[slice],
    precision: float,
    workers: Workers,
    cheap: bool = False,
    climb: Callable[[Array], Blocks] | None = None,
) -> Integral:
    """Draw in rounds, refitting the proposal between them, until the error meets `precision`.

    Each round's weights are exact for the proposal that drew it. The rounds so far are dropped from
    the estimate, though not from the refits, while their weights are very uneven. A draw that
    outweighs all the others has met a new mode, and `climb` makes a stratum for what is uphill.
    """
    proposal = _Proposal(strata, np.full(len(strata), 1 / len(strata)))
    history: list[tuple[_Proposal, Weighted]] = []
    plenty = _CHEAPNESS if cheap else 1
    start, restarts, count, budget = 0, 0, plenty * _ROUND, plenty * max(30 / precision**2, 8000)
    while True:
        history.append((proposal, weighted_draws(score, proposal, count, workers, cheap)))
        draws = joined_rounds([drawn for _, drawn in history[start:]])
        total, size = len(draws.ln_target), effective_size(draws.ln_weights)
        ln_evidence, error = ln_mean(draws.ln_weights, total)
        shortfall = max((error / precision) ** 2, _FEWEST_EFFECTIVE / size)
        if (shortfall <= 1 and len(history) > 1) or total > budget:
            break
        workers.report("sampling", 1 / shortfall)
        if len(proposal.strata) < _MOST_STRATA:
            proposal = proposal.improved(_pooled(history), blocks, workers)
        lone = size < _LONE and restarts < _MOST_RESTARTS
        if lone and climb is not None:
            found = climb(draws.points[:, draws.ln_weights.argmax()])
            proposal = _Proposal([*proposal.strata, found], np.append(0.6 * proposal.shares, 0.4))
        if (
            len(history) == 1
            or lone
            or (size < 0.1 * total / plenty and shortfall > 4 and restarts < _MOST_RESTARTS)
        ):
            start, restarts, count = len(history), restarts + 1, int(1.1 * count)
        else:
            count = max(plenty * _ROUND // 2, int(total * min(shortfall - 0.95, 0.7)))
    chosen = workers.rng.permutation(resample(draws.ln_weights, SAMPLES, workers.rng))
    best = chosen[(draws.ln_target - ln_logistic(draws.points))[chosen].argmax()]
    diagnostics = diagnose(draws.ln_weights) | {"draws": total}
    return Integral(ln_evidence, error, draws.points[:, chosen], draws.points[:, best], diagnostics)


def _pooled(history: list[tuple[_Proposal, Weighted]]) -> Weighted:
    """Every draw so far, as if it came from the mixture of all the rounds (Cornuet et al. 2012)."""
    draws = joined_rounds([drawn for _, drawn in history])
    latest = history[-1][0]
    counts = np.zeros(len(latest.strata))
    for proposal, drawn in history:
        counts[: len(proposal.shares)] += proposal.shares * len(drawn.ln_target)
    pooled = replace(latest, shares=counts / counts.sum())
    return replace(draws, ln_proposal=pooled.ln_density(draws.points))
