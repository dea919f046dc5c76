"""A large sample of the cut prior, for what the few thousand draws of a fit would leave noisy."""

import json
from dataclasses import asdict

from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.star_space import StarSpace
from polhode.periodic.shape_sampling import FIRST_ROUND, explore, measure_prior
from polhode.sampling.weights import resample
from polhode.sampling.workers import working
from polhode.units import Array

_COUNT = 100_000
_PRECISION = 0.01  # asks for 160,000 effective draws
_LAST: dict[str, dict[str, Array]] = {}


def prior_shapes(model: Precession) -> dict[str, Array]:
    """Draws of chi, phi, e2, lambda, swing and wobble, the same for every pulsar and period."""
    key = json.dumps(asdict(model) | dict.fromkeys(("pulsar", "period", "epoch")))
    if (shapes := _LAST.get(key)) is None:
        space = StarSpace(model)
        with working(0, 1) as workers:
            first = explore(space, None, FIRST_ROUND, workers)
            draws = measure_prior(space, first, _PRECISION, workers).draws
            chosen = workers.rng.permutation(resample(draws.ln_weights, _COUNT, workers.rng))
        shapes = space.parameters(space.shapes(draws.points[:, chosen])[1])
        _LAST.clear()
        _LAST[key] = shapes
    return shapes
