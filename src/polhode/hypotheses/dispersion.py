"""The hypothesis that the dispersion measure varies periodically."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polhode.data.pulsar import Pulsar
from polhode.hypotheses.interface import Context
from polhode.hypotheses.periodic import HarmonicHypothesis
from polhode.noise.dispersion import is_multiband
from polhode.periodic.gram import Complex
from polhode.units import Array


@dataclass(frozen=True)
class Dispersion(HarmonicHypothesis):
    """Three harmonics in the delay at 1400 MHz, times (1400 MHz / frequency)^2.

    `amplitude` is their root sum of squares in seconds. `overtones` is the share of the power in
    the second and third, and `third` the third's share of that. Their phases are in cycles.
    """

    pulsar: Pulsar
    amplitudes: tuple[float, float] = (1e-7, 0.1)

    name = "dispersion"
    names = ("amplitude", "overtones", "third", "second_phase", "third_phase")
    chromatic = True

    @classmethod
    def applies_to(cls, context: Context) -> bool:
        return is_multiband(context.series)

    @classmethod
    def default(cls, context: Context) -> Self:
        return cls(context.model.pulsar)

    def widened(self) -> Self:
        return replace(self, amplitudes=(self.amplitudes[0] / 10, self.amplitudes[1] * 10))

    def shape_priors(self) -> dict[str, str]:
        return {
            "amplitude": "log-flat from {:g} to {:g} s at 1400 MHz".format(*self.amplitudes),
            "overtones": "flat in the fourth root of their share of the power",
            "third": "flat share of that power",
        }

    def from_quantiles(self, quantiles: Array) -> Array:
        (low, high), (size, overtones, *rest) = self.amplitudes, quantiles
        return np.array([low * (high / low) ** size, overtones**4, *rest])

    def harmonics(self, shapes: Array, count: int) -> Complex:
        coefficients = np.zeros((count, shapes.shape[1]), complex)
        coefficients[:3] = _amplitudes(*shapes[:3]) / self.pulsar.spin_period
        coefficients[1:3] *= np.exp(2j * np.pi * shapes[3:])
        return coefficients

    def delay(self, days: Array, draws: Mapping[str, Array]) -> Array:
        values = {name: each[:, None] for name, each in draws.items()}
        cycles = values["phase"] + days / values["period"]
        first, second, third = _amplitudes(*(values[name] for name in self.names[:3]))
        return (
            first * np.cos(2 * np.pi * cycles)
            + second * np.cos(2 * np.pi * (2 * cycles + values["second_phase"]))
            + third * np.cos(2 * np.pi * (3 * cycles + values["third_phase"]))
        )


def _amplitudes(amplitude: Array, overtones: Array, third: Array) -> Array:
    return amplitude * np.sqrt([1 - overtones, overtones * (1 - third), overtones * third])
