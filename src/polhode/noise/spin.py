"""Power spectra of timing noise."""

from collections.abc import Mapping

import numpy as np

from polhode._units import DAY, YEAR_DAYS, Array

_PER_YEAR = 1 / (YEAR_DAYS * DAY)


class PowerLaw:
    """P(f) = A^2 / (12 pi^2) f_yr^-3 (f / f_yr)^-index, as in PINT and TempoNest."""

    def __init__(self, log10_amplitude: tuple[float, float], index: tuple[float, float]) -> None:
        self.ranges = {"red_log10_amplitude": log10_amplitude, "red_index": index}

    def variances(self, frequencies: Array, widths: Array, values: Mapping[str, Array]) -> Array:
        """The variance in s^2 within bands of these centres and widths, in Hz."""
        level = 100.0 ** values["red_log10_amplitude"] / (12 * np.pi**2 * _PER_YEAR**3)
        return level * (frequencies / _PER_YEAR) ** -values["red_index"] * widths
