"""Choose between tempo2's and PINT's reading of the same files, by the residuals of each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polhode.data.caveats import Caveats
from polhode.data.design import design_matrix
from polhode.data.jumps import Jump
from polhode.data.selection import Mask
from polhode.errors import InputError
from polhode.units import Array

# One reading prevails if its scatter is this many times smaller.
_DECISIVE, _AGAINST_THE_PAR_FILE = 3.0, 10.0
# A scatter under this many sigma leaves the other reading no room to prevail.
_WHITE = 2.0


@dataclass
class Reading:
    """The residuals of one reading, in seconds, and what they were formed with."""

    model: Any
    toas: Any
    residual: Array
    error: Array
    jumps: dict[Jump, Mask]
    flagged_only: bool
    clock_files: list[bytes]
    caveats: Caveats

    @cached_property
    def design(self) -> dict[str, Array]:
        return design_matrix(self.model, self.toas, self.jumps, self.flagged_only, self.caveats)

    @cached_property
    def scatter(self) -> float:
        """The rms step between neighbouring residuals in sigma, which red noise affects least."""
        order = np.argsort(self.toas.table["tdbld"], kind="stable")
        error = self.error[order]
        steps = np.diff(self.residual[order]) / np.hypot(error[1:], error[:-1])
        return float(np.sqrt(np.mean(steps**2))) if steps.size else 0.0

    def absorbs(self, other: "Reading") -> bool:
        """Whether the marginalised terms take up the difference, to a chi-square of 1."""
        columns = np.column_stack(list(self.design.values())) / self.error[:, None]
        columns /= np.linalg.norm(columns, axis=0)
        difference = (self.residual - other.residual) / self.error
        left = difference - columns @ np.linalg.lstsq(columns, difference, 1e-12)[0]
        return bool(left @ left < 1)


def better_reading(
    options: Mapping[str, Callable[[], Reading]], where: str, remedy: str, hinted: bool
) -> Reading:
    """The first of two options, unless only the second connects the phase or fits far better.

    The keys say what each assumes, and the choice is noted. `hinted` means that the par file
    suggests the first. If not, options that fit equally well but differ in effect are refused.
    """
    (usual, read_usual), (other, read_other) = options.items()

    def chosen(reading: Reading, assumed: str, reason: str) -> Reading:
        reading.caveats.notes.append(f"{where}: assumed {assumed}, {reason}; to be sure, {remedy}")
        return reading

    try:
        first = read_usual()
    except InputError as refusal:
        try:
            return chosen(read_other(), other, "since only that connects the phase")
        except InputError:
            raise refusal from None
    if first.scatter < _WHITE:
        return chosen(first, usual, "which fits the TOAs")
    try:
        second = read_other()
    except InputError:
        return chosen(first, usual, "since only that connects the phase")
    if (_AGAINST_THE_PAR_FILE if hinted else _DECISIVE) * second.scatter < first.scatter:
        return chosen(second, other, "which fits the TOAs far better")
    if _DECISIVE * first.scatter < second.scatter:
        return chosen(first, usual, "which fits the TOAs far better")
    if hinted:
        return chosen(first, usual, "as the par file suggests")
    if first.absorbs(second):
        closer = (first, usual) if first.scatter <= second.scatter else (second, other)
        return chosen(*closer, "which fits no worse, and changes only marginalised terms")
    raise InputError(f"{where}: the TOAs fit as well with {usual} as with {other}; {remedy}")
