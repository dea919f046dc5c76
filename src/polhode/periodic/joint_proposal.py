"""The proposal for the noise and the period: a mixture of products over blocks."""

from dataclasses import dataclass, replace

import numpy as np

from polhode.sampling.mixture import Mixture
from polhode.sampling.proposals import Blocks, ln_density_of_blocks
from polhode.units import Array

_LEAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Component:
    """Proposals for the white noise, for the spectrum and the period, and for the shapes."""

    white: Blocks
    rest: Blocks
    shapes: Mixture
    shapes_each: int = 512


@dataclass(frozen=True, eq=False)
class JointProposal:
    """The components with their shares, and the proposal for the spectrum with no signal."""

    components: list[Component]
    shares: Array
    null_spectrum: Mixture | None

    def ln_densities(self, points: Array) -> tuple[Array, Array]:
        """For each component, as rows: the log density of the white noise and of the point."""
        white = np.array([ln_density_of_blocks(each.white, points) for each in self.components])
        rest = np.array([ln_density_of_blocks(each.rest, points) for each in self.components])
        return white, white + rest

    def adding(self, components: list[Component], share: float) -> "JointProposal":
        shares = np.append(
            self.shares * (1 - share), np.full(len(components), share / len(components))
        )
        return replace(self, components=self.components + components, shares=shares)

    def rebalanced(
        self, points: Array, null: Array, signal: Array, floor: Array
    ) -> "JointProposal":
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
