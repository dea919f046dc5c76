"""The hypothesis that the spin-down rate oscillates at random, and loses its phase."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from polhode._units import DAY, Array
from polhode.data._pulsar import Pulsar
from polhode.models._spectra import PowerLaw

_HARMONICS = np.arange(1, 5)[:, None]


@dataclass(frozen=True)
class Quasiperiodic:
    """A Gaussian process in the spin-down rate, as a fraction of the pulsar's own.

    Its covariance is rms^2 sum w_n exp(-(n t / coherence)^2 / 2) cos(2 pi n t / period) for n from
    1 to 4, with w_n in proportion to harmonic_ratio^(n - 1). Each harmonic is a Gaussian line.
    """

    pulsar: Pulsar
    periods: tuple[float, float]
    coherence: tuple[float, float]
    rms: tuple[float, float] = (5e-5, 0.5)  # of an even square wave with the steps of switching

    @classmethod
    def over(cls, pulsar: Pulsar, periods: tuple[float, float], span: float) -> "Quasiperiodic":
        """Coherent for one period at least, and at most until a line is as narrow as 1 / span."""
        period = math.sqrt(periods[0] * periods[1])
        return cls(pulsar, periods, (period, max(span / math.pi, 2 * period)))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Flat priors."""
        scales = {"period": self.periods, "rms": self.rms, "coherence": self.coherence}
        logs = {
            f"log10_{n}": (math.log10(low), math.log10(high)) for n, (low, high) in scales.items()
        }
        return logs | {"harmonic_ratio": (0.0, 1.0)}

    def priors(self) -> dict[str, str]:
        rate = self.pulsar.spin_period_derivative / self.pulsar.spin_period**2
        return {
            "rms": "log-flat from {:g} to {:g}".format(*self.rms) + f" of {rate:.3g} Hz/s",
            "coherence": "log-flat from {:.4g} to {:.4g} days".format(*self.coherence),
            "harmonic_ratio": "flat from 0 to 1",
        }

    def widened(self) -> "Quasiperiodic":
        rms = (self.rms[0] / 10, self.rms[1] * 10)
        return replace(self, rms=rms, coherence=(self.coherence[0] / 2, self.coherence[1]))

    def variances(self, frequencies: Array, widths: Array, values: Mapping[str, Array]) -> Array:
        """The arrival times' variance in s^2, within bands of these centres and widths in Hz."""
        centres = _HARMONICS / (10 ** values["log10_period"] * DAY)
        spreads = _HARMONICS / (2 * np.pi * 10 ** values["log10_coherence"] * DAY)
        gaps = np.abs(frequencies - centres)
        inside = ndtr((widths / 2 - gaps) / spreads) - ndtr((-widths / 2 - gaps) / spreads)
        weights = values["harmonic_ratio"] ** (_HARMONICS[:, 0] - 1)
        slowing = self.pulsar.spin_period_derivative / self.pulsar.spin_period
        power = (slowing * 10 ** values["log10_rms"]) ** 2 * (weights @ inside) / weights.sum()
        return power / (2 * np.pi * frequencies) ** 4


class PowerLawWithPeak:
    """The spectrum of red noise and a quasi-periodic process together."""

    def __init__(self, power_law: PowerLaw, peak: Quasiperiodic) -> None:
        self._parts = power_law, peak
        self.ranges = power_law.ranges | peak.ranges

    def variances(self, frequencies: Array, widths: Array, values: Mapping[str, Array]) -> Array:
        red, peak = (part.variances(frequencies, widths, values) for part in self._parts)
        return red + peak
