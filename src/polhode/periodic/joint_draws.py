"""Weighted draws of the outer parameters: a Gram matrix and a few hundred shapes for each.

A draw of the white noise serves both hypotheses, so its scatter cancels in the Bayes factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from polhode._units import Array
from polhode.periodic.joint_proposal import OuterProposal, Stratum
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import Draws, draw_chunk, joined
from polhode.sampling.logits import ln_logistic
from polhode.sampling.weights import effective_size, ln_total, resample
from polhode.sampling.workers import Workers

KEPT_SHAPES = 8  # of each outer draw, for the posterior sample
BLOCK = 120  # outer draws come in multiples of about this, always in the same proportions

_NULL_SPECTRA = 2
_TASK = 12


@dataclass(frozen=True, eq=False)
class OuterDraws:
    """Outer points with their log weights, and `KEPT_SHAPES` posterior shapes of each.

    `ln_noise` is the log likelihood of the noise alone. `stratum` drew the point, and the shapes
    came from the proposal of `owner`, with the effective sample `inner_size`. Under the null each
    point's white noise is paired with `null_spectra` of its own, whose weights are `ln_nulls`.
    """

    points: Array
    ln_signal: Array
    ln_noise: Array
    null_spectra: Array
    ln_nulls: Array
    stratum: Array
    owner: Array
    inner_size: Array
    shapes: Draws

    def __len__(self) -> int:
        return len(self.ln_signal)

    @property
    def ln_null(self) -> Array:
        return np.logaddexp.reduce(self.ln_nulls) - np.log(len(self.ln_nulls))

    def ln_ratio(self) -> tuple[float, float]:
        """The log of the signal's evidence over the null's, and its error by the delta method."""
        totals = ln_total(self.ln_signal), ln_total(self.ln_null)
        influence = np.exp(self.ln_signal - totals[0]) - np.exp(self.ln_null - totals[1])
        groups = (influence[self.stratum == stratum] for stratum in np.unique(self.stratum))
        variance = sum(len(group) * group.var(ddof=1) for group in groups)
        return totals[0] - totals[1], float(np.sqrt(variance))


def pooled(runs: Sequence[OuterDraws]) -> OuterDraws:
    names = [field.name for field in fields(OuterDraws) if field.name != "shapes"]
    columns = {
        name: np.concatenate([getattr(run, name) for run in runs], axis=-1) for name in names
    }
    return OuterDraws(**columns, shapes=joined([run.shapes for run in runs]))


def draw_outer(
    problem: Problem, proposal: OuterProposal, total: float, workers: Workers
) -> OuterDraws:
    """About `total` scored points. Fixed counts remove the noise of choosing among the strata."""
    counts = np.maximum(2, np.round(BLOCK * proposal.shares)).astype(int) * max(
        1, round(total / BLOCK)
    )
    parts = zip(proposal.strata, counts, strict=True)
    points = np.hstack([stratum.draw(n, problem.dimension, workers.rng) for stratum, n in parts])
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
            _score(problem, points[:, i], spectra[..., i].T, proposal.strata[owner[i]], rng)
            for i in range(start, min(start + _TASK, size))
        ]

    scored = [row for rows in workers.map_seeded(score, range(0, size, _TASK)) for row in rows]
    ln_bayes, inner_size, ln_noise, *ln_nulls = np.array([row[0] for row in scored]).T
    ln_white = ln_logistic(points[len(spectra) : problem.noise.stop]) - np.logaddexp.reduce(white)
    return OuterDraws(
        points=points,
        ln_signal=ln_noise + ln_bayes + ln_logistic(points) - np.logaddexp.reduce(whole),
        ln_noise=ln_noise,
        null_spectra=spectra,
        ln_nulls=np.array(ln_nulls) + ln_spectra + ln_white,
        stratum=np.repeat(np.arange(len(counts)), counts),
        owner=owner,
        inner_size=inner_size,
        shapes=joined([row[1] for row in scored]),
    )


def _score(
    problem: Problem, point: Array, spectra: Array, stratum: Stratum, rng: np.random.Generator
) -> tuple[list[float], Draws]:
    """[ln Bayes factor, its effective sample, ln L of each noise], and the shapes to keep."""
    covariances = problem.likelihood.with_spectra(point[problem.noise], spectra)
    ln_noise = [covariance.ln_likelihood for covariance in covariances]
    gram = problem.gram(covariances[0], point[problem.clock])
    draws = draw_chunk(problem.space, gram, stratum.shapes, stratum.shapes_each, rng)
    if not len(draws):
        return [-np.inf, 0.0, *ln_noise], Draws.weightless(len(draws.points), KEPT_SHAPES)
    ln_weights = draws.ln_weights
    ln_bayes = ln_total(ln_weights) - np.log(draws.tried)
    kept = draws[resample(ln_weights, KEPT_SHAPES, rng)]
    return [ln_bayes, effective_size(ln_weights), *ln_noise], kept
