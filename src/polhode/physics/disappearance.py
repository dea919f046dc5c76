"""When a swinging beam meets the observer, and when its other pole does."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from polhode.errors import InputError
from polhode.physics.rotation import Polhodes
from polhode.physics.star import Star
from polhode.units import Array, as_number, as_positive

_MOST_CYCLES = 100_000

Spans = list[tuple[float, float]]


class Visibility(NamedTuple):
    """The spans, as (first MJD, last MJD), in which each pole is seen."""

    pulse: Spans
    interpulse: Spans


def visibility(star: Star, start: Any, end: Any, *, iota: Any, beam_radius: Any) -> Visibility:
    """Find when an observer at `iota` degrees from L sees each pole, between two MJDs.

    The pulse is seen while |beam angle - iota| <= beam_radius, and the interpulse while
    |180 - beam angle - iota| <= beam_radius. No span is missed for being short.
    """
    dates = np.array([as_number(start, "d", "the start"), as_number(end, "d", "the end")])
    iota = as_number(iota, "deg", "iota")
    radius = as_positive(beam_radius, "deg", "the beam radius")
    if not 0 <= iota <= 180:
        raise InputError(f"iota must lie from 0 to 180 degrees, not at {iota:g}")
    first, last = star.phase_model(dates).cycles[0]
    if not 0 < last - first <= _MOST_CYCLES:
        raise InputError(f"the end must follow the start, by at most {_MOST_CYCLES} cycles")

    def spans(centre: float) -> Spans:
        levels = np.radians([centre - radius, centre + radius])
        whole = np.arange(np.floor(first), np.ceil(last))
        crossings = np.sort(np.add.outer(whole, _crossings(star.path, levels)), axis=None)
        inside = _dates(star, crossings[(crossings > first) & (crossings < last)])
        edges = np.concatenate([dates[:1], inside, dates[1:]])
        seen = np.abs(star.beam_angle((edges[:-1] + edges[1:]) / 2) - centre) <= radius
        changes = np.flatnonzero(np.diff(seen, prepend=False, append=False))
        return [(float(a), float(b)) for a, b in edges[changes].reshape(-1, 2)]

    return Visibility(spans(iota), spans(180 - iota))


def _crossings(path: Polhodes, levels: Array) -> Array:
    """The cycles in [0, 1] at which the beam angle passes any of the levels."""
    from scipy.optimize import brentq

    def excess(cycles: float, level: float) -> float:
        return path.beam_angle(np.array([cycles])).item() - level

    monotonic = list(pairwise(np.unique([0, *path.turning_points(), 1])))
    return np.array(
        [
            brentq(excess, low, high, args=(level,), xtol=1e-14)
            for level in levels
            for low, high in monotonic
            if (excess(low, level) > 0) != (excess(high, level) > 0)
        ]
    )


def _dates(star: Star, cycles: Array) -> Array:
    elapsed = cycles - star.phase
    if star.drift:
        elapsed = np.expm1(star.drift * elapsed) / star.drift
    return star.epoch + star.precession_period * elapsed
