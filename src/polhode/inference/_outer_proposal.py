"""The proposal for outer points: a mixture of strata, each a product over blocks."""

from dataclasses import dataclass, replace

import numpy as np

from polhode._units import Array
from polhode.inference._mixture import Mixture

Blocks = list[tuple[slice, Mixture]]


@dataclass(frozen=True, eq=False)
class Stratum:
    """Proposals for the noise's blocks, for the clock if it is free, and for the shapes."""

    noise: Blocks
    clock: Blocks
    shapes: Mixture

    def draw(self, count: int, dimension: int, rng: np.random.Generator) -> Array:
        points = np.empty((dimension, count))
        for block, mixture in self.noise + self.clock:
            points[block] = mixture.draw(count, rng)
        return points


@dataclass(frozen=True, eq=False)
class OuterProposal:
    strata: list[Stratum]
    shares: Array

    def counts(self, total: int) -> list[int]:
        """Draws for each stratum. Fixing them removes the noise of choosing among the strata."""
        return [max(2, round(total * share)) for share in self.shares]

    def ln_densities(self, points: Array) -> tuple[Array, Array]:
        """For each stratum, as rows: the log density of the noise alone, and of the whole point."""

        def ln_density(blocks: Blocks) -> Array:
            start = np.zeros(points.shape[1])
            return sum((mixture.ln_density(points[block]) for block, mixture in blocks), start)

        noise = np.array([ln_density(stratum.noise) for stratum in self.strata])
        return noise, noise + np.array([ln_density(stratum.clock) for stratum in self.strata])

    def adding(self, strata: list[Stratum], share: float) -> "OuterProposal":
        shares = np.concatenate(
            [self.shares * (1 - share), np.full(len(strata), share / len(strata))]
        )
        return OuterProposal(self.strata + strata, shares)

    def rebalanced(
        self, points: Array, null: Array, signal: Array, least: float
    ) -> "OuterProposal":
        """With the shares that best cover both weighted samples, by EM. None falls below `least`."""
        noise, whole = (np.exp(rows - rows.max(axis=0)) for rows in self.ln_densities(points))
        shares = self.shares
        for _ in range(25):
            claims = [
                rows @ (w / w.sum() / (shares @ rows))
                for rows, w in ((noise, null), (whole, signal))
            ]
            shares = shares * (0.45 * claims[0] + 0.55 * claims[1])
            shares = np.maximum(shares, least)
            shares /= shares.sum()
        return replace(self, shares=shares)
