"""The prior of a star's shape, in coordinates that stretch its edges, where the needles are.

The coordinates are ln tan phi (within a quadrant), ln tan chi, and the logits of e2's prior
quantile and of lambda over its limit. The sector holds the quadrant, and the axis of precession.
A fixed parameter keeps its coordinate, which then has a prior and no effect.
"""

import numpy as np

from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.star_harmonics import (
    COS_CHI,
    COS_PHI,
    E2,
    LAMBDA,
    MU_HIGH,
    MU_LOW,
    SENSE,
    SHAPE_ROWS,
    SIN_CHI,
    SIN_PHI,
    beam_cosine_range,
    star_harmonics,
)
from polhode.sampling.logits import REACH
from polhode.sampling.mixture import SECTOR_SPACING, broad, padded
from polhode.simd import (
    LANES,
    Lanes,
    exp,
    floor,
    inlined,
    kernel,
    larger,
    load,
    log,
    magnitude,
    smaller,
    spread,
    sqrt,
    store,
    where,
)
from polhode.units import Array

_ROUNDEST = 1e-12  # the mirror image of e2 = 0 is reported as e2 = 1e12, not infinity


class StarSpace:
    """The shapes of a `Precession`, as the sampler sees them."""

    def __init__(self, model: Precession) -> None:
        self.model = model
        fixed = model.fixed
        self.fixed_a, self.fixed_phase = fixed.get("a", np.nan), fixed.get("phase", np.nan)
        # phi + 180 degrees is the same star half a cycle on, unless the phase is fixed.
        self._quadrants = 1 if "phi" in fixed else 4 if "phase" in fixed else 2
        self._sectors = self._quadrants * (2 if model.long_axis else 1)
        self._fixed = np.array([fixed.get(name, np.nan) for name in ("phi", "chi", "e2", "lambda")])
        self._fixed[:2] = np.radians(self._fixed[:2])
        free = np.isnan(self._fixed)
        centre, scale = free * [0.0, -1.0, -0.5, -1.0], np.where(free, [2.0, 3.3, 2.6, 2.6], 1.0)
        self.base = broad(centre, scale, self._sectors)

    def shapes(self, points: Array) -> tuple[Array, Array]:
        """The log prior density at each point, -inf where it is cut, and the shape there."""
        model, count = self.model, points.shape[1]
        ln_prior, shapes = _shapes(
            padded(points),
            self._fixed,
            self._quadrants,
            self._sectors,
            model.e2_max,
            model.e2_prior == "log",
            model.lambda_max,
            np.cos(np.radians(model.max_swing)),
        )
        ln_prior, shapes = ln_prior[:count], shapes[:, :count]
        if model.no_interpulse is not None:
            kept = np.flatnonzero(ln_prior > -np.inf)
            nearest, farthest = _beam_angles(shapes[:, kept])
            seen = 180 - farthest - (nearest + farthest) / 2 < model.no_interpulse
            ln_prior[kept[seen]] = -np.inf
        return ln_prior, shapes

    def harmonics(self, shapes: Array, count: int) -> tuple[Array, Array]:
        return star_harmonics(shapes, count)

    def parameters(self, shapes: Array) -> dict[str, Array]:
        """chi, phi, e2, lambda, swing and the widest wobble, mirror images turned back."""
        sin_chi, e2, lam = shapes[SIN_CHI], shapes[E2], shapes[LAMBDA]
        b = np.array([sin_chi * shapes[COS_PHI], sin_chi * shapes[SIN_PHI], shapes[COS_CHI]])
        mirrored = shapes[SENSE] < 0
        # The beam and its opposite give one signal, so b3 is kept positive.
        image = np.array([-b[2], b[1], -b[0]]) * np.where(b[0] > 0, -1, 1)
        b = np.where(mirrored, image, b)
        nearest, farthest = _beam_angles(shapes)
        lowest_l3 = np.where(mirrored, -lam, np.sqrt(1 - e2 * lam**2)) / np.hypot(1, lam)
        return {
            "chi": np.degrees(np.arctan2(np.hypot(b[0], b[1]), b[2])),
            "phi": np.degrees(np.arctan2(b[1], b[0])) % 360,
            "e2": np.where(mirrored, 1 / np.maximum(e2, _ROUNDEST), e2),
            "lambda": np.where(mirrored, 1 / lam, lam),
            "swing": farthest - nearest,
            "wobble": np.degrees(np.arccos(lowest_l3)),
        }


def _beam_angles(shapes: Array) -> Array:
    return np.degrees(np.arccos(np.clip(shapes[[MU_HIGH, MU_LOW]], -1, 1)))


@inlined
def _grown(y: Lanes) -> Lanes:
    return exp(smaller(larger(y, spread(-REACH)), spread(REACH)))


@inlined
def _angle(y: Lanes) -> Lanes:
    """The cosine and the sine of the angle with ln tan = y."""
    tangent = _grown(y)
    cosine = 1.0 / sqrt(1.0 + tangent * tangent)
    return cosine, tangent * cosine


@inlined
def _fraction(y: Lanes) -> Lanes:
    """The logistic function, and its slope."""
    odds = _grown(y)
    rest = 1.0 / (1.0 + odds)
    return odds * rest, odds * rest * rest


@kernel
def _shapes(
    points: Array,
    fixed: Array,
    quadrants: int,
    sectors: int,
    e2_max: float,
    log_prior: bool,
    lambda_max: float,
    cos_swing: float,
) -> tuple[Array, Array]:
    size = points.shape[1]
    ln_prior, shapes = np.empty(size), np.empty((SHAPE_ROWS, size))
    fixed_phi = (spread(np.cos(fixed[0])), spread(np.sin(fixed[0])))
    fixed_chi = (spread(np.cos(fixed[1])), spread(max(np.sin(fixed[1]), 1e-9)))
    for i in range(0, size, LANES):
        sector = floor(load(points, i) / SECTOR_SPACING + 0.5)
        y0, y1 = load(points, i) - sector * SECTOR_SPACING, load(points, size + i)
        y2, y3 = load(points, 2 * size + i), load(points, 3 * size + i)
        reach = larger(larger(magnitude(y0), magnitude(y1)), larger(magnitude(y2), magnitude(y3)))
        inside = (reach < REACH) & (sector >= 0.0) & (sector < sectors)

        phi, chi = _angle(y0), _angle(y1)
        quantile, quantile_slope = _fraction(y2)
        fraction, fraction_slope = _fraction(y3)
        density = phi[0] * phi[1] * chi[0] * chi[1] * chi[1] * quantile_slope * fraction_slope
        mirrored = sector >= quadrants
        quadrant = where(mirrored, sector - quadrants, sector)
        cos_sign = where((quadrant > 0.5) & (quadrant < 2.5), -1.0, 1.0)
        phi = (phi[0] * cos_sign, phi[1] * where(quadrant > 1.5, -1.0, 1.0))
        phi = phi if np.isnan(fixed[0]) else fixed_phi
        cos_chi, sin_chi = chi if np.isnan(fixed[1]) else fixed_chi
        e2 = exp(quantile * np.log1p(e2_max)) - 1.0 if log_prior else quantile * e2_max
        e2 = e2 if np.isnan(fixed[2]) else spread(fixed[2])
        lam = spread(fixed[3])
        if np.isnan(fixed[3]):
            limit = smaller(1.0 / sqrt(e2), spread(lambda_max))
            lam, density = fraction * limit, density * limit * (1 / lambda_max)

        low, high = beam_cosine_range(sin_chi, cos_chi, phi, e2, lam)
        sines = sqrt(larger((1.0 - low * low) * (1.0 - high * high), spread(0.0)))
        inside = inside & (e2 * lam * lam < 1.0 - 1e-14) & (low * high + sines >= cos_swing)
        store(ln_prior, i, where(inside, log(density * (2 / np.pi / sectors)), -np.inf))
        store(shapes, SIN_CHI * size + i, sin_chi)
        store(shapes, COS_CHI * size + i, cos_chi)
        store(shapes, SIN_PHI * size + i, phi[1])
        store(shapes, COS_PHI * size + i, phi[0])
        store(shapes, E2 * size + i, e2)
        store(shapes, LAMBDA * size + i, lam)
        store(shapes, SENSE * size + i, where(mirrored, -1.0, 1.0))
        store(shapes, MU_LOW * size + i, low)
        store(shapes, MU_HIGH * size + i, high)
    return ln_prior, shapes
