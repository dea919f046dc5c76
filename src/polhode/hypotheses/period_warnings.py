"""Where a fitted period is too long, at the edge of its range, or that of something else."""

from collections.abc import Iterator

import numpy as np

from polhode.data.par_file import ParFile
from polhode.hypotheses.interface import Context
from polhode.units import YEAR_DAYS, Array


def period_warnings(context: Context, draws: Array, detected: bool) -> Iterator[str]:
    series, periods = context.series, context.model.periods
    median = float(np.median(draws))
    if series.span < median:
        yield f"the data span {series.span:.0f} days, less than one period of {median:.0f} days"
    if not detected:
        return
    resolution = median**2 / series.span
    if periods[0] < periods[1] and min(abs(median - end) for end in periods) < 0.15 * resolution:
        yield f"the period, {median:.1f} days, is at the edge of its range: widen the range"
    for name, yearly in (("one year", 1.0), ("half a year", 0.5), ("two years", 2.0)):
        if abs(median - yearly * YEAR_DAYS) < 0.5 * resolution and series.span > 3 * median:
            yield (
                f"the period, {median:.1f} days, cannot be told from {name}: errors in position, "
                "proper motion, parallax or the solar wind make such signals too"
            )
    orbit = ParFile.parse(series.par_text.encode(), "the timing model").number("PB")
    for name, ratio in (("", 1.0), ("half of ", 0.5), ("twice ", 2.0), ("three times ", 3.0)):
        if orbit and abs(median - ratio * orbit) < 0.5 * resolution:
            yield (
                f"the period, {median:.1f} days, cannot be told from {name}the pulsar's orbital "
                "period: an imperfect orbit, or a companion's wind, makes such signals too"
            )
