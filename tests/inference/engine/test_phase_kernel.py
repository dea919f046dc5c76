"""The drawn phase and torque weight, against a plain grid over both."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from polhode import Noise, Precession, Series, Star
from polhode.inference._setup import build_likelihood
from polhode.inference.engine._phase_kernel import COS_PHASE, LN_WEIGHT, SIN_PHASE, A
from polhode.inference.engine._shape_sampling import draw_chunk
from polhode.inference.engine._star_space import StarSpace
from polhode.inference.likelihood._gram import HarmonicBasis

SHAPES = [
    {"chi": 71.8, "phi": 10.0, "e2": 2135.0, "lambda": 0.00325},
    {"chi": 89.8, "phi": 40.0, "e2": 0.3, "lambda": 0.02},  # two peaks, half a cycle apart
    {"chi": 0.3, "phi": 30.0, "e2": 0.1, "lambda": 0.15},  # a crowds towards 1
]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("loudness", [0.5, 5, 25])
def test_the_mean_weight_is_the_integral_over_phase_and_a(b1828, shape, loudness):
    rng = np.random.default_rng(4)
    mjd = np.sort(rng.uniform(50000, 52000, 50))
    star = Star(
        spin_period=b1828.spin_period,
        spin_period_derivative=b1828.spin_period_derivative,
        precession_period=511,
        a=0.7,
        phase=0.4,
        epoch=51000,
        **{name.replace("lambda", "lambda_"): value for name, value in shape.items()},
    )
    signal = star.timing(mjd, "period").total
    error = np.linalg.norm(signal) / loudness
    series = Series(mjd, signal + rng.normal(0, error, 50), error, "period")
    basis = HarmonicBasis(series, b1828, 51000, 0)
    covariance = build_likelihood(series, b1828, Noise(), 0, 511).at(np.empty(0))
    gram = covariance.gram(basis, 511, 0, 8)
    space = StarSpace(Precession(b1828, 511, max_swing=180, fix=shape))
    draws = draw_chunk(space, gram, space.base, 40_000, rng)

    some = draws[:50].coefficients(space, 8)
    pointwise = covariance.ln_ratio(basis.signals(some, 511, 0).T)
    assert draws.ln_likelihood[:50] == pytest.approx(pointwise, abs=1e-7)
    assert gram.ln_ratio(some) == pytest.approx(pointwise, abs=1e-7)

    a, phase = (
        axis.ravel() for axis in np.meshgrid(*((np.arange(n) + 0.5) / n for n in (250, 300)))
    )
    grid = draws[np.zeros(len(a), int)]
    fits = grid.fits.copy()
    fits[A], fits[COS_PHASE], fits[SIN_PHASE] = (
        a,
        np.cos(2 * np.pi * phase),
        np.sin(2 * np.pi * phase),
    )
    integral = logsumexp(gram.ln_ratio(replace(grid, fits=fits).coefficients(space, 8))) - np.log(
        len(a)
    )
    assert logsumexp(draws.fits[LN_WEIGHT]) - np.log(len(draws)) == pytest.approx(
        integral, abs=0.02
    )
