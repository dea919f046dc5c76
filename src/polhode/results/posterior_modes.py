"""The separate modes of a posterior, found by cutting it along the valleys of its marginals.

The cuts are made in the quantities that tell one kind of star from another. phi and phase are left
out: their several peaks are the same star turned about its own axes or seen at another time.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from polhode.units import Array

Members = NDArray[np.intp]

MAX_MODES = 6
_SMALLEST_SHARE = 0.01
_DEPTH = 0.25  # a valley is below this fraction of the lower of its two peaks
_SIGNIFICANCE = 4.0  # and this many standard errors below it


def find_modes(samples: Mapping[str, Array]) -> list[Members]:
    """The indices of the draws in each mode, the largest first. Every draw is in one."""
    with np.errstate(divide="ignore"):
        coordinates = np.array(
            [
                np.log(samples["precession_period"]),
                np.log(np.tan(np.radians(samples["chi"]))),
                np.log(samples["lambda"]),
                np.log1p(samples["e2"]),
                samples["a"],
            ]
        )
    coordinates = np.clip(np.nan_to_num(coordinates), -40, 40)
    smallest = max(_SMALLEST_SHARE * coordinates.shape[1], 10)
    long_axis = samples["e2"] * samples["lambda"] ** 2 > 1
    pending = [np.flatnonzero(side) for side in (~long_axis, long_axis) if side.any()]
    modes: list[Members] = []
    while pending:
        members = pending.pop(int(np.argmax([len(each) for each in pending])))
        cuts = [_deepest_valley(values, smallest) for values in coordinates[:, members]]
        axis = int(np.argmin([depth for depth, _ in cuts]))
        depth, position = cuts[axis]
        if depth < _DEPTH and len(modes) + len(pending) + 2 <= MAX_MODES:
            below = coordinates[axis, members] < position
            pending += [members[below], members[~below]]
        else:
            modes.append(members)
    return sorted(modes, key=len, reverse=True)


def _deepest_valley(values: Array, smallest: float) -> tuple[float, float]:
    """The height of the deepest valley over its lower peak, and where it is. 1 if there is none."""
    low, high = np.quantile(values, [0.002, 0.998])
    if high - low < 1e-11:
        return 1.0, 0.0
    edges = np.linspace(low, high, 49)
    distinct, repeats = np.unique(values, return_counts=True)
    counts = np.histogram(distinct, edges, weights=repeats)[0]
    # A draw that was resampled many times is one piece of evidence for a peak, not many.
    squares = np.histogram(distinct, edges, weights=repeats**2)[0]
    height, variance = (np.convolve(each, np.ones(3), "same") for each in (counts, squares))
    below = np.cumsum(counts) - counts / 2
    best = (1.0, 0.0)
    for index in np.flatnonzero((below >= smallest) & (counts.sum() - below >= smallest)):
        if index in (0, len(counts) - 1):
            continue
        peaks = np.argmax(height[:index]), index + 1 + np.argmax(height[index + 1 :])
        peak = min(peaks, key=lambda each: height[each])
        if height[peak] - height[index] > _SIGNIFICANCE * np.sqrt(variance[peak] + variance[index]):
            best = min(best, (height[index] / height[peak], edges[index : index + 2].mean()))
    return best
