"""The options that give a list of dates."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

from polhode.errors import InputError

if TYPE_CHECKING:
    from polhode.units import Array


@Parameter(name="*", group="Dates")
@dataclass(frozen=True, kw_only=True)
class DateOptions:
    times: Path | None = None
    "A file with one MJD a line."
    start: float | None = None
    "The first MJD."
    end: float | None = None
    "The last MJD, which is included if a step lands on it."
    step: float | None = None
    "The spacing in days."

    def mjd(self) -> "Array":
        import numpy as np

        from polhode.data.text import MAX_ROWS
        from polhode.units import as_number, as_positive

        grid = self.start, self.end, self.step
        if self.times is not None and grid == (None, None, None):
            return np.array(_dates_in(self.times))
        if self.times is not None or None in grid:
            raise InputError("give either --times, or all of --start, --end and --step")
        start, end = as_number(self.start, "d", "--start"), as_number(self.end, "d", "--end")
        step = as_positive(self.step, "d", "--step")
        if end < start:
            raise InputError(f"--end {end:g} comes before --start {start:g}")
        # Rounding must not lose a last date that the steps land on.
        steps = (end - start + 4 * math.ulp(max(abs(start), abs(end)))) / step
        if steps >= MAX_ROWS:
            raise InputError(f"--step {step:g} gives more than the limit of {MAX_ROWS:,} dates")
        return start + step * np.arange(int(steps) + 1)


NO_DATES = DateOptions()


def _dates_in(path: Path) -> list[float]:
    from polhode.data.text import parse_number, quoted, read_lines

    dates: list[float] = []
    for number, line in enumerate(read_lines(path), 1):
        word = line.split("#")[0].strip().rstrip(",;").strip().strip("\"'")
        if not word or (not dates and word.lower() == "mjd"):
            continue
        date = parse_number(word)
        if date is None:
            raise InputError(f"{path}, line {number}: {quoted(word)} is not one MJD")
        dates.append(date)
    if not dates:
        raise InputError(f"{path}: found no date")
    return dates
