"""The changes to a timing model's parameters that make a fit's linear terms."""

import re

import numpy as np

from polhode.data.series import Series
from polhode.noise.linear_terms import RANK_TOLERANCE
from polhode.units import Array

_CHROMATIC = re.compile(r"DM\d*|DMX_\d+|FD\d+(JUMP\d+)?")
# At one radio frequency only the Earth's motion, at 1e-4, tells a DM from a constant. A DM that
# was free to use that would move by thousands, and drag the position with it.
_LEAST_CONTRAST = 1e-3


def timing_offsets(series: Series, baseline: Array) -> dict[str, float]:
    """The weight of each column of the design. It is 0 for a DM that the data cannot measure."""
    if series.design is None or not series.design_names:
        return {}
    columns = series.design / series.error[:, None]
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1.0
    columns /= lengths
    kept = np.array([not _CHROMATIC.fullmatch(name) for name in series.design_names])
    left, singular, _ = np.linalg.svd(columns[:, kept], full_matrices=False)
    basis = left[:, singular > RANK_TOLERANCE]
    for index in np.flatnonzero(~kept):
        own = columns[:, index] - basis @ (basis.T @ columns[:, index])
        if (contrast := np.linalg.norm(own)) > _LEAST_CONTRAST:
            kept[index], basis = True, np.column_stack([basis, own / contrast])
    weights = np.zeros(len(kept))
    weights[kept] = np.linalg.lstsq(columns[:, kept], baseline / series.error, RANK_TOLERANCE)[0]
    return dict(zip(series.design_names, (weights / lengths).tolist(), strict=True))
