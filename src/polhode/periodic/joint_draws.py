"""Weighted draws of the noise and the period: a Gram matrix and a few hundred shapes for each.

A draw of the white noise serves both hypotheses, so its scatter cancels in the Bayes factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from polhode.periodic.joint_proposal import Component, JointProposal
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import Draws, draw_chunk
from polhode.sampling.logits import ln_logistic
from polhode.sampling.proposals import draw_blocks
from polhode.sampling.weights import Estimate, effective_size, ln_total, resample
from polhode.sampling.workers import Workers
from polhode.units import Array

KEPT_SHAPES = 8  # of each draw, for the posterior sample
BLOCK = 120  # draws come in multiples of about this, always in the same proportions

_NULL_SPECTRA = 2
_TASK = 12


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Points with their log weights, and `KEPT_SHAPES` posterior shapes of each.

    `ln_noise` is the log likelihood of the noise alone. `component` drew the point, and the shapes
    came from the proposal of `owner`, with the effective sample `inner_size`. Under the null each
    point's white noise is paired with `null_spectra` of its own, whose weights are `ln_nulls`.
    """

    points: Array
    ln_signal: Array
    ln_noise: Array
    null_spectra: Array
    ln_nulls: Array
    component: Array
    owner: Array
    inner_size: Array
    shapes: Draws

    def __len__(self) -> int:
        return len(self.ln_signal)

    @property
    def ln_null(self) -> Array:
        return np.logaddexp.reduce(self.ln_nulls) - np.log(len(self.ln_nulls))

    @property
    def tried(self) -> int:
        return len(self)

    def estimate(self) -> Estimate:
        """The log of the signal's evidence over the null's, and its error by the delta method."""
        ln_null = self.ln_null
        totals = ln_total(self.ln_signal), ln_total(ln_null)
        influence = np.exp(self.ln_signal - totals[0]) - np.exp(ln_null - totals[1])
        groups = (influence[self.component == each] for each in np.unique(self.component))
        variance = sum(len(group) * group.var(ddof=1) for group in groups)
        effective = min(effective_size(ln_null), effective_size(self.ln_signal))
        return Estimate(totals[0] - totals[1], float(np.sqrt(variance)), effective)

    @classmethod
    def pooled(cls, runs: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls) if field.name != "shapes"]
        columns = {n: np.concatenate([getattr(run, n) for run in runs], axis=-1) for n in names}
        return cls(**columns, shapes=Draws.pooled([run.shapes for run in runs]))


def draw_jointly(
    problem: Problem, proposal: JointProposal, total: float, workers: Workers
) -> JointDraws:
    """About `total` scored points. Fixed counts remove the noise of choosing a component."""
    counts = np.maximum(2, np.round(BLOCK * proposal.shares)).astype(int) * max(
        1, round(total / BLOCK)
    )
    parts = zip(proposal.components, counts, strict=True)
    points = np.hstack(
        [
            draw_blocks(each.white + each.rest, problem.dimension, n, workers.rng)
            for each, n in parts
        ]
    )
    size, ln_shares = points.shape[1], np.log(counts / counts.sum())[:, None]
    white, whole = (rows + ln_shares for rows in proposal.ln_densities(points))
    owner = whole.argmax(axis=0)
    spectra, ln_spectra = np.empty((0, 1, size)), np.zeros((1, size))
    if proposal.null_spectrum is not None:
        flat = proposal.null_spectrum.draw(_NULL_SPECTRA * size, workers.rng)
        spectra = flat.reshape(len(flat), -1, size)
        ln_spectra = (ln_logistic(flat) - proposal.null_spectrum.ln_density(flat)).reshape(-1, size)

    def score(start: int, rng: np.random.Generator) -> list[tuple[list[float], Draws]]:
        return [
            _score(problem, points[:, i], spectra[..., i].T, proposal.components[owner[i]], rng)
            for i in range(start, min(start + _TASK, size))
        ]

    scored = [row for rows in workers.map_seeded(score, range(0, size, _TASK)) for row in rows]
    ln_bayes, inner_size, ln_noise, *ln_nulls = np.array([row[0] for row in scored]).T
    ln_white = ln_logistic(points[len(spectra) : problem.noise_rows.stop]) - np.logaddexp.reduce(
        white
    )
    return JointDraws(
        points=points,
        ln_signal=ln_noise + ln_bayes + ln_logistic(points) - np.logaddexp.reduce(whole),
        ln_noise=ln_noise,
        null_spectra=spectra,
        ln_nulls=np.array(ln_nulls) + ln_spectra + ln_white,
        component=np.repeat(np.arange(len(counts)), counts),
        owner=owner,
        inner_size=inner_size,
        shapes=Draws.pooled([row[1] for row in scored]),
    )


def _score(
    problem: Problem, point: Array, spectra: Array, component: Component, rng: np.random.Generator
) -> tuple[list[float], Draws]:
    """[ln Bayes factor, its effective sample, ln L of each noise], and the shapes to keep."""
    covariances = problem.likelihood.with_spectra(point[problem.noise_rows], spectra)
    ln_noise = [covariance.ln_likelihood for covariance in covariances]
    gram = problem.gram(covariances[0], point[problem.period_rows])
    draws = draw_chunk(problem.space, gram, component.shapes, component.shapes_each, rng)
    if not len(draws):
        return [-np.inf, 0.0, *ln_noise], Draws.weightless(len(draws.points), KEPT_SHAPES)
    ln_weights = draws.ln_weights
    ln_bayes = ln_total(ln_weights) - np.log(draws.tried)
    kept = draws[resample(ln_weights, KEPT_SHAPES, rng)]
    return [ln_bayes, effective_size(ln_weights), *ln_noise], kept
