"""The proposal for outer points: a mixture of strata, each a product over blocks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polhode._units import Array
from polhode.sampling.mixture import Mixture

# Each proposal with the rows of an outer point that it covers: a slice, or their indices.
Blocks = list[tuple[Any, Mixture]]

_LEAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Stratum:
    """Proposals for the white noise, for the spectrum and the clock, and for the shapes."""

    white: Blocks
    rest: Blocks
    shapes: Mixture
    shapes_each: int = 512

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Array:
        points = np.empty((dimension, count))
        for block, mixture in self.white + self.rest:
            points[block] = mixture.draw(count, rng)
        return points


@dataclass(frozen=True, eq=False)
class OuterProposal:
    """The strata with their shares, and the proposal for the spectrum when there is no signal."""

    strata: list[Stratum]
    shares: Array
    null_spectrum: Mixture | None

    def ln_densities(self, points: Array) -> tuple[Array, Array]:
        """For each stratum, as rows: the log density of the white noise, and of the whole point."""

        def ln_density(blocks: Blocks) -> Array:
            start = np.zeros(points.shape[1])
            return sum((mixture.ln_density(points[block]) for block, mixture in blocks), start)

        white = np.array([ln_density(stratum.white) for stratum in self.strata])
        return white, white + np.array([ln_density(stratum.rest) for stratum in self.strata])

    def adding(self, strata: list[Stratum], share: float) -> "OuterProposal":
        shares = np.append(self.shares * (1 - share), np.full(len(strata), share / len(strata)))
        return replace(self, strata=self.strata + strata, shares=shares)

    def rebalanced(
        self, points: Array, null: Array, signal: Array, floor: Array
    ) -> "OuterProposal":
        """With the shares that best cover both weighted samples, by EM, none under its `floor`."""
        white, whole = (np.exp(rows - rows.max(axis=0)) for rows in self.ln_densities(points))
        shares = self.shares
        for _ in range(12):
            for_null = white @ (null / null.sum() / (shares @ white))
            for_signal = whole @ (signal / signal.sum() / (shares @ whole))
            shares = shares * (0.4 * for_null + 0.6 * for_signal)
            shares = np.maximum(shares, np.maximum(floor, _LEAST_SHARE))
            shares /= shares.sum()
        return replace(self, shares=shares)
