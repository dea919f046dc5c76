"""What a fit of the precession model found."""

from dataclasses import dataclass, field

from polhode._units import Array
from polhode.data._series import Series
from polhode.models._noise import Noise
from polhode.models._precession import Precession


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The evidence for precession, the posterior, and all that is needed to draw them.

    Attributes
    ----------
    series, model, noise, window
        The inputs. `model.epoch` is always set, and `window` is the stride window in days.
    ln_bayes, ln_bayes_error
        The log Bayes factor against the same noise with no precession, and its standard error.
    prior_volume
        The fraction of the prior that survives the cuts.
    samples
        Equally weighted posterior draws of chi, phi, e2, lambda, a, phase, precession_period,
        swing, wobble and epsilon; of drift (days a day) when it is fitted; and of error_scale
        under white noise, or red_log10_amplitude, red_index, efac_NAME and log10_equad_NAME under
        red noise. Angles are in degrees.
    prior_samples
        Equally weighted draws of chi, phi, e2, lambda, a, swing and wobble from the cut prior.
    best
        The draw of highest likelihood, with the keys of `samples`.
    baseline, red_noise, fitted_error
        At each point and for the best draw: the fitted linear terms, the most probable red noise,
        and the error after scaling. The residual is the value less the signal and the first two.
    diagnostics
        Numbers behind `trusted`: effective_samples, pareto_k, harmonics, harmonic_error and more.
    trusted, warnings
        Whether the numbers can be used, and what a reader should know about them.
    """

    series: Series
    model: Precession
    noise: Noise
    window: float
    ln_bayes: float
    ln_bayes_error: float
    prior_volume: float
    samples: dict[str, Array]
    prior_samples: dict[str, Array]
    best: dict[str, float]
    baseline: Array
    red_noise: Array
    fitted_error: Array
    diagnostics: dict[str, float] = field(default_factory=dict)
    trusted: bool
    warnings: tuple[str, ...]
    precision: float
    seed: int
    seconds: float
