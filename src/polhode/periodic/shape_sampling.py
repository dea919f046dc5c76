"""Importance sampling over the shapes of a periodic signal, for one Gram matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from polhode._errors import InputError
from polhode._units import Array
from polhode.periodic.gram import Complex, Gram
from polhode.periodic.phase_kernel import (
    COS_PHASE,
    DRAW_ROWS,
    LN_LIKELIHOOD,
    LN_WEIGHT,
    SIN_PHASE,
    A,
    draw_phase_and_a,
)
from polhode.sampling.mixture import Mixture, blend, padded
from polhode.sampling.tempering import DEFENSIVE_SHARE, Effort, Weighted, adapt, refit
from polhode.sampling.weights import effective_size, ln_mean
from polhode.sampling.workers import Workers

CHUNK = 4096  # draws in one task: fixed, so that threads do not change the random numbers

# How hard the search for needles tries. It does not depend on the precision asked for.
THOROUGH = Effort(batch=3 * CHUNK, kept=700, patch=40)
FIRST_ROUND = 12 * CHUNK


class Space(Protocol):
    """A family of periodic signals, term 0 + alpha term 1, with alpha = a / (1 - a c0).

    a and the phase have flat priors unless `fixed_a` or `fixed_phase` is a number, not NaN.
    """

    base: Mixture
    fixed_a: float
    fixed_phase: float

    def shapes(self, points: Array) -> tuple[Array, Array]:
        """The log prior density at each point, -inf where it is cut, and the shape there."""

    def harmonics(self, shapes: Array, count: int) -> tuple[Array, Array]:
        """Harmonics and c0, laid out as by `star_harmonics`."""

    def parameters(self, shapes: Array) -> dict[str, Array]:
        """The named parameters of each shape."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Those of `tried` draws that the prior allows. `fits` has the rows of `draw_phase_and_a`."""

    points: Array
    ln_prior: Array
    ln_proposal: Array
    fits: Array
    tried: int

    @classmethod
    def weightless(cls, dimension: int, count: int) -> "Draws":
        """Draws that only hold a place."""
        nothing = np.full(count, -np.inf)
        return cls(
            np.zeros((dimension, count)),
            nothing,
            np.zeros(count),
            np.zeros((DRAW_ROWS, count)),
            count,
        )

    @property
    def weighted(self) -> Weighted:
        return Weighted(self.points, self.ln_prior + self.fits[LN_WEIGHT], self.ln_proposal)

    @property
    def ln_weights(self) -> Array:
        return self.weighted.ln_weights

    @property
    def ln_likelihood(self) -> Array:
        return self.fits[LN_LIKELIHOOD]

    def __len__(self) -> int:
        return len(self.ln_prior)

    def __getitem__(self, index: Any) -> "Draws":
        columns = (self.points, self.ln_prior, self.ln_proposal, self.fits)
        points, ln_prior, ln_proposal, fits = (column[..., index] for column in columns)
        return Draws(points, ln_prior, ln_proposal, fits, self.tried)

    def within(self, space: Space) -> "Draws":
        """The draws under a prior that is cut more tightly."""
        ln_prior = space.shapes(self.points)[0]
        return replace(self, ln_prior=ln_prior)[ln_prior > -np.inf]

    def parameters(self, space: Space) -> dict[str, Array]:
        phase = np.arctan2(self.fits[SIN_PHASE], self.fits[COS_PHASE]) / (2 * np.pi) % 1
        return {**space.parameters(space.shapes(self.points)[1]), "a": self.fits[A], "phase": phase}

    def coefficients(self, space: Space, count: int) -> Complex:
        """Each draw's signal as a row of coefficients, for a `Gram` of `count` harmonics."""
        tiles, c0 = space.harmonics(padded(space.shapes(self.points)[1]), count)
        values = (tiles[..., 0, :] + 1j * tiles[..., 1, :]).transpose(0, 3, 1, 2)
        values = values.reshape(-1, 2, count)[: len(self)]
        values[:, 1] *= (self.fits[A] / (1 - self.fits[A] * c0[: len(self)]))[:, None]
        turn = self.fits[COS_PHASE] + 1j * self.fits[SIN_PHASE]
        return (values * turn[:, None, None] ** np.arange(1, count + 1)).reshape(len(self), -1)


def joined(parts: Sequence[Draws]) -> Draws:
    columns = zip(*((p.points, p.ln_prior, p.ln_proposal, p.fits) for p in parts), strict=True)
    points, ln_prior, ln_proposal, fits = (np.concatenate(column, axis=-1) for column in columns)
    return Draws(points, ln_prior, ln_proposal, fits, sum(part.tried for part in parts))


def draw_chunk(
    space: Space, gram: Gram | None, proposal: Mixture, count: int, rng: np.random.Generator
) -> Draws:
    """Draw shapes and score them. With no Gram the likelihood is 1."""
    points = proposal.draw(count, rng)
    ln_prior, shapes = space.shapes(points)
    allowed = np.flatnonzero(ln_prior > -np.inf)
    points, fits = points.take(allowed, axis=1), np.zeros((DRAW_ROWS, len(allowed)))
    if gram is not None and len(allowed):
        harmonics, c0 = space.harmonics(shapes.take(padded(allowed), axis=1), gram.harmonics)
        fits = draw_phase_and_a(
            harmonics,
            c0,
            *gram.kernel_terms,
            gram.chi2,
            gram.dof,
            space.fixed_a,
            space.fixed_phase,
            rng.random((3, len(c0))),
        )[:, : len(allowed)]
        if np.isnan(fits[LN_WEIGHT].sum()):
            raise FloatingPointError("the likelihood of a shape is not a number")
    return Draws(points, ln_prior[allowed], proposal.ln_density(points), fits, count)


def draw(space: Space, gram: Gram | None, proposal: Mixture, count: int, workers: Workers) -> Draws:
    """At least `count` scored draws, made in an even number of chunks on the workers' threads."""
    chunks = 2 * -(-count // (2 * CHUNK))
    sizes = [-(-count // chunks)] * chunks
    return joined(
        workers.map_seeded(lambda size, rng: draw_chunk(space, gram, proposal, size, rng), sizes)
    )


def explore(space: Space, gram: Gram | None, count: int, workers: Workers) -> Draws:
    """Draws from the broad base density, enough of them inside the prior's cuts."""
    draws = draw(space, gram, space.base, count, workers)
    while len(draws) < count / 8 and draws.tried < 64 * count:
        draws = joined([draws, draw(space, gram, space.base, draws.tried, workers)])
    if len(draws) < 50:
        raise InputError(
            "no star satisfies the fixed values together with m < 1 and the limits on the beam: "
            "fix less, or raise --max-swing"
        )
    return draws


def find_proposal(
    space: Space, gram: Gram, first: Draws, workers: Workers, effort: Effort = THOROUGH
) -> tuple[Mixture, Draws]:
    """A proposal close to the posterior, found from the base draws `first`; and its last draws."""
    rounds = [first]

    def evaluate(proposal: Mixture, count: int) -> Weighted:
        rounds[0] = draw(space, gram, proposal, count, workers)
        return rounds[0].weighted

    fitted = adapt(evaluate, space.base, effort, workers, first.weighted)
    return defended(space, fitted), rounds[0]


def defended(space: Space, fitted: Mixture) -> Mixture:
    return blend([(1 - DEFENSIVE_SHARE, fitted), (DEFENSIVE_SHARE, space.base)])


def sample_to_size(
    space: Space, gram: Gram, proposal: Mixture, size: float, workers: Workers
) -> tuple[Draws, Mixture]:
    """Fresh draws with an effective sample of `size`, or as near as a budget allows.

    When the weights show the proposal to be poor it is refitted, and the draws start again.
    """
    budget, refits = max(400 * size, 1e6), 0
    draws = draw(space, gram, proposal, int(2.5 * size), workers)
    while (reached := effective_size(draws.ln_weights)) < size and draws.tried < budget:
        workers.report("sampling", reached / size)
        if reached < 0.04 * draws.tried and refits < 4 and draws.tried > CHUNK << refits + 1:
            most = max(3000, 4 * reached)
            fitted = refit(draws.points, draws.ln_weights, THOROUGH.patch, most, workers)
            proposal, refits = defended(space, blend([(3, fitted), (1, proposal)])), refits + 1
            draws = draw(space, gram, proposal, draws.tried, workers)
            continue
        more = min(1.1 * size / max(reached, 1) - 1, 2) * draws.tried
        draws = joined([draws, draw(space, gram, proposal, int(max(more, CHUNK)), workers)])
    return draws, proposal


@dataclass(frozen=True, eq=False)
class CutPrior:
    """The log of the prior's share that survives its cuts, its error, a proposal and draws."""

    ln_volume: float
    error: float
    proposal: Mixture
    draws: Draws


def measure_prior(space: Space, first: Draws, precision: float, workers: Workers) -> CutPrior:
    """Measure the cut prior to a quarter of `precision` or better, from the base draws `first`."""
    fitted = refit(first.points, first.ln_prior - first.ln_proposal, 120, 2000, workers)
    proposal = blend([(0.85, fitted), (0.15, space.base)])
    draws = draw(space, None, proposal, 4 * CHUNK, workers)
    wanted = min(precision, 0.04) / 4
    while (error := ln_mean(draws.ln_weights, draws.tried)[1]) > wanted and draws.tried < 2e6:
        more = min((error / wanted) ** 2 * 1.1 - 1, 4) * draws.tried
        draws = joined([draws, draw(space, None, proposal, int(more), workers)])
    return CutPrior(*ln_mean(draws.ln_weights, draws.tried), proposal, draws)
