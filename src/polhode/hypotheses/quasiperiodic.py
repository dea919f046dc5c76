"""The hypothesis that the spin-down rate oscillates at random, and loses its phase."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from polhode._units import DAY, Array
from polhode.data._pulsar import Pulsar

Response = Callable[[Array], Array]  # the observable's amplitude for 1 s in the TOAs, at these Hz

_HARMONICS = np.arange(1, 5)
_PROBES = np.arange(-8.0, 1.0)  # standard deviations: the TOAs see a line's slow side amplified
_NEGLIGIBLE = 1e-3  # a variance, over what the data could measure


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
        """Coherent from the middle of the range of periods to span / pi, or twice that middle."""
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

    def modes(
        self, values: Mapping[str, Array], span: float, seen: Response, weight: float
    ) -> list[tuple[float, Array, Array]]:
        """The sinusoids whose Gaussian amplitudes make the process over `span` days.

        Each group is (T, k, size): waves of (k + 1/2) / T cycles a day, with the standard deviation
        `size` in the observable. Such a sum repeats after T, so T exceeds the span by enough
        coherence times for the covariance to have died away. `weight` is the sum of the data's
        inverse variances, and waves that it could not measure are left out.
        """
        centres = _HARMONICS / 10 ** values["log10_period"]
        spreads = _HARMONICS / (2 * np.pi * 10 ** values["log10_coherence"])
        shares = values["harmonic_ratio"] ** (_HARMONICS - 1)
        slowing = self.pulsar.spin_period_derivative / self.pulsar.spin_period
        powers = (slowing * 10 ** values["log10_rms"]) ** 2 * shares / shares.sum()

        def gain(frequencies: Array) -> Array:
            """From the variance of the fractional rate of slowing to that of the observable."""
            hertz = np.abs(frequencies) / DAY
            return (seen(hertz) / (2 * np.pi * hertz) ** 2) ** 2

        # A line, and its covariance, count out to this many of their standard deviations.
        probes = np.maximum(np.abs(centres + spreads * _PROBES[:, None]), 1 / span)
        heights = weight * powers * gain(probes) * np.exp(-(_PROBES[:, None] ** 2) / 2)
        depths = np.sqrt(2 * np.log1p(heights.max(axis=0) / _NEGLIGIBLE))
        lengths = span + depths / (2 * np.pi * spreads)

        def group(lines: slice) -> tuple[float, Array, Array]:
            length, reach = lengths[lines].max(), (depths[lines] + 1) * spreads[lines]
            low, high = (centres[lines] - reach).min(), (centres[lines] + reach).max()
            indices = np.arange(max(np.floor(low * length), 0), np.ceil(high * length))
            frequencies = (indices + 0.5) / length
            gaps = np.array([frequencies, -frequencies])[..., None] - centres[lines]
            density = np.exp(-((gaps / spreads[lines]) ** 2) / 2).sum(axis=0)
            variances = density @ (powers / spreads)[lines] / (math.sqrt(2 * np.pi) * length)
            variances *= gain(frequencies)
            felt = variances * weight / 2 > _NEGLIGIBLE
            return float(length), indices[felt], np.sqrt(variances[felt])

        # Lines that overlap share their waves. Narrow ones need fewer on a grid each.
        apart = [slice(line, line + 1) for line in range(len(_HARMONICS))]
        options = [group(slice(None))], list(map(group, apart))
        fewest = min(options, key=lambda groups: sum(len(indices) for _, indices, _ in groups))
        return [each for each in fewest if len(each[1])]
