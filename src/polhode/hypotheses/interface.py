"""What every hypothesis of a comparison is given, and what it gives back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from polhode._units import Array
from polhode.analysis import checks
from polhode.data._pulsar import Pulsar
from polhode.data._series import Series
from polhode.hypotheses.observation import slowing_scale
from polhode.hypotheses.precession_prior import Precession
from polhode.noise.likelihood import Covariance, Likelihood
from polhode.noise.settings import Noise
from polhode.periodic.evidence import Evidence
from polhode.periodic.truncation import TruncationBias


@dataclass(frozen=True, eq=False)
class Arena:
    """The data, the noise model and the linear terms that all the hypotheses share.

    `model` gives them its pulsar, its epoch, its range of periods and its freedom to drift.
    """

    series: Series
    model: Precession
    noise: Noise
    window: float
    likelihood: Likelihood = field(init=False)

    def __post_init__(self) -> None:
        pulsar, shortest = self.model.pulsar, self.model.periods[0]
        likelihood = checks.build_likelihood(self.series, pulsar, self.noise, self.window, shortest)
        object.__setattr__(self, "likelihood", likelihood)

    @property
    def epoch(self) -> float:
        assert self.model.epoch is not None
        return self.model.epoch

    @property
    def period(self) -> float:
        """The middle of the range of periods."""
        return math.sqrt(math.prod(self.model.periods))

    @property
    def slowing_pulsar(self) -> Pulsar:
        """The pulsar with the spin-down that the rivals' priors are scaled from."""
        return replace(self.model.pulsar, spin_period_derivative=slowing_scale(self.model.pulsar))

    @property
    def silence(self) -> Array:
        return np.zeros(len(self.series))


@dataclass(frozen=True, eq=False)
class Weighing:
    """A Bayes factor against the noise alone, draws, and the best draw's signal and noise.

    `doubts` are reasons to distrust the Bayes factor. `predict` gives the best draw's signal for
    other data, and `evidence` is the engine's answer, where the hypothesis has them.
    """

    ln_bayes: float
    error: float
    samples: dict[str, Array]
    signal: Array
    covariance: Covariance
    doubts: tuple[str, ...] = ()
    predict: Callable[[Series], Array] | None = None
    evidence: Evidence | None = None
    truncation: TruncationBias | None = None
    seconds: float = 0.0
