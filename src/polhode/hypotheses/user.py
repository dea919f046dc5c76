"""The base of a user's own explanation of the timing."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from polhode.units import Array


class Hypothesis(ABC):
    """A signal in the TOAs, for `compare` to run beside its own.

    Attributes
    ----------
    name
        What the results call it.
    priors
        For each parameter a flat range (low, high), or a frozen distribution of scipy.stats.
    wide_priors
        Wider priors for any of them, to show how much the ranking depends on the choice.
    """

    name: str
    priors: Mapping[str, Any]
    wide_priors: Mapping[str, Any] | None = None

    @abstractmethod
    def delay(self, mjd: Array, values: Mapping[str, float]) -> Array:
        """How late the pulses are at each date, in seconds, for one value of each parameter.

        A period, frequency or spin-down rate is derived from it, through the stride window.
        """
