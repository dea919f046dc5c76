"""The likelihood of a series under noise that is a sum of terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from polhode.data.series import Series
from polhode.noise.covariance import Covariance, Parts, Solver
from polhode.noise.linear_terms import LinearTerms
from polhode.noise.low_rank import LowRankUpdate
from polhode.noise.term import NoiseTerm, WhiteTerm
from polhode.sampling.logits import Score
from polhode.units import Array

# Leave-one-out residuals are not independent, so their joint likelihood is too narrow.
_TEMPERING = 0.8


class Likelihood(ABC):
    """A noise model of a series. A point holds the logits of its parameters' prior quantiles.

    They come in `blocks` that are nearly independent under the posterior. The first block, if
    there is any, is that of the correlated terms. Each of the rest is the white noise of a backend.
    """

    series: Series
    linear: LinearTerms
    blocks: tuple[slice, ...] = ()
    fourier_terms = 0

    @property
    def dimension(self) -> int:
        return self.blocks[-1].stop if self.blocks else 0

    @abstractmethod
    def given_white(
        self, point: Array, expected: Array | None = None
    ) -> Callable[[Array], Covariance]:
        """The covariance as a function of the first block, with the white noise of `point`.

        The rows of `expected`, if it is given, are all the first blocks that will be asked for.
        """

    @abstractmethod
    def with_term(self, term: NoiseTerm) -> "SumOfTerms":
        """The same noise and one more term, whose parameters end the first block."""

    @abstractmethod
    def priors(self) -> dict[str, str]:
        """Each parameter's prior, in words."""

    def at(self, point: Array) -> Covariance:
        return self.with_spectra(point, np.empty((0, 0)))[0]

    def with_spectra(self, point: Array, spectra: Array) -> list[Covariance]:
        """The covariance at `point`, then those with each row of `spectra` as its first block."""
        firsts = np.array([point[: self.blocks[0].stop if self.blocks else 0], *spectra])
        return list(map(self.given_white(point, firsts), firsts))

    def white_scores(self, point: Array, signal: Array) -> list[Score]:
        """For each white block, a cheap approximation of its log likelihood near `point`."""
        return []

    def first_guess(self) -> Array:
        return np.zeros(self.dimension)

    def parameters(self, points: Array) -> dict[str, Array]:
        """The named parameters at these points."""
        return {}


class SumOfTerms(Likelihood):
    """White noise and correlated `terms`, factorised by `solver`."""

    def __init__(
        self,
        series: Series,
        linear: LinearTerms,
        white: WhiteTerm,
        terms: Sequence[NoiseTerm],
        solver: Solver,
    ) -> None:
        self.series, self.linear, self.white, self.terms = series, linear, white, tuple(terms)
        self.solver, self.fourier_terms = solver, solver.fourier_terms
        edges = list(accumulate((len(term.ranges) for term in terms), initial=0))
        self._rows = [slice(*ends) for ends in pairwise(edges)]
        self._white_rows = slice(edges[-1], edges[-1] + len(white.ranges))
        size = len(white.ranges) // len(white.groups)
        starts = range(edges[-1], self._white_rows.stop, size)
        self.blocks = (slice(0, edges[-1]), *(slice(start, start + size) for start in starts))

    def with_term(self, term: NoiseTerm) -> "SumOfTerms":
        return SumOfTerms(self.series, self.linear, self.white, [*self.terms, term], self.solver)

    def parts(self, point: Array, variance: Array | None = None) -> Parts:
        """What the terms make of the covariance. `variance` is the white noise's, if known."""
        parts = Parts(
            self.white.variance(point[self._white_rows]) if variance is None else variance
        )
        for term, rows in zip(self.terms, self._rows, strict=True):
            term.add_to(parts, term.values(point[rows]))
        return parts

    def given_white(
        self, point: Array, expected: Array | None = None
    ) -> Callable[[Array], Covariance]:
        variance = self.white.variance(point[self._white_rows])
        known = {} if expected is None else {x.tobytes(): self.parts(x, variance) for x in expected}
        factorise = self.solver.given_white(variance, list(known.values()) or None)
        # A search of the low-rank terms alone asks for the same factorisation again and again.
        latest: list[tuple[object, Covariance]] = []

        def covariance_at(first: Array) -> Covariance:
            parts = known.get(first.tobytes()) or self.parts(first, variance)
            same = [covariance for key, covariance in latest if key == parts.spin]
            base = same[0] if same else factorise(parts)
            latest[:] = [(parts.spin, base)]
            return LowRankUpdate(base, np.hstack(parts.bases)) if parts.bases else base

        return covariance_at

    def white_scores(self, point: Array, signal: Array) -> list[Score]:
        """Each point's likelihood under the prediction from all the others."""
        residuals, spreads = self.at(point).leave_one_out(signal)

        def score(group: int, logits: Array) -> Array:
            rows = self.white.groups[group]
            total = self.white.group_variances(group, logits) + spreads[rows]
            return -0.5 * _TEMPERING * (residuals[rows] ** 2 / total + np.log(total)).sum(axis=1)

        return [partial(score, group) for group in range(len(self.white.groups))]

    def first_guess(self) -> Array:
        return np.concatenate([term.first_guess() for term in (*self.terms, self.white)])

    def parameters(self, points: Array) -> dict[str, Array]:
        named: dict[str, Array] = {}
        for term, rows in zip(
            (*self.terms, self.white), (*self._rows, self._white_rows), strict=True
        ):
            named |= term.reported(term.values(points[rows]))
        return named

    def priors(self) -> dict[str, str]:
        terms = (*self.terms, self.white)
        return {name: prior for term in terms for name, prior in term.priors().items()}

    def draw(self, point: Array, rng: np.random.Generator) -> Array:
        """One realisation of the noise at `point`."""
        parts = self.parts(point)
        total = self.solver.draw(parts, rng)
        for basis in parts.bases:
            total += basis @ rng.normal(size=basis.shape[1])
        return total + np.sqrt(parts.variance) * rng.normal(size=len(total))
