"""How one hypothesis fared in a comparison."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from polhode._units import Array


class Odds(NamedTuple):
    """A log Bayes factor against the noise alone, its standard error, and whether to believe it."""

    ln_bayes: float
    ln_bayes_error: float
    trusted: bool = True

    def combined(self, other: "Odds", sign: int = 1) -> "Odds":
        error = math.hypot(self.ln_bayes_error, other.ln_bayes_error)
        return Odds(self.ln_bayes + sign * other.ln_bayes, error, self.trusted and other.trusted)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Standing:
    """One hypothesis of a `Comparison`.

    Attributes
    ----------
    ln_bayes, ln_bayes_error, trusted
        The evidence of all the data against `noise`, and whether it can be used.
    samples
        Equally weighted posterior draws of its parameters and the noise's, given the timing.
    pulse_samples
        Draws of its own parameters and the beam's, given the timing and the pulse together.
    """

    samples: dict[str, Array]
    pulse_samples: dict[str, Array] = field(default_factory=dict)
    # Odds under the keys timing, pulse, widened and forecast, where they were found.
    _odds: dict[str, Odds]
    # The priors in words, the checks of the residuals and the early period, as in the summary.
    _notes: dict[str, Any]
    # At each point and for the best draw: signal, residual, error and perhaps forecast.
    _curves: dict[str, Array]
    # At each pulse measurement, under the keys widths and shapes.
    _pulse_curves: dict[str, Array] = field(default_factory=dict)

    @property
    def _total(self) -> Odds:
        return self._odds["timing"].combined(self._odds.get("pulse", Odds(0.0, 0.0)))

    @property
    def ln_bayes(self) -> float:
        return self._total.ln_bayes

    @property
    def ln_bayes_error(self) -> float:
        return self._total.ln_bayes_error

    @property
    def trusted(self) -> bool:
        return self._total.trusted

    def __repr__(self) -> str:
        flag = "" if self.trusted else ", NOT TRUSTED"
        return f"<ln_bayes {self.ln_bayes:.2f} +/- {self.ln_bayes_error:.2f}{flag}>"
