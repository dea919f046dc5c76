"""Reasons to distrust a fit, and cautions for reading one that can be trusted."""

from collections.abc import Iterator, Mapping

import numpy as np

from polhode._units import DAY, YEAR_DAYS, Array
from polhode.data._par_file import ParFile
from polhode.data._series import Series
from polhode.data._text import listed
from polhode.hypotheses.precession_prior import Precession
from polhode.noise.settings import MAX_RED_TERMS, Noise
from polhode.periodic.problem import LARGEST_DRIFT
from polhode.periodic.truncation import TruncationBias
from polhode.results.summary import is_constant
from polhode.results.wording import is_detection

FEWEST_EFFECTIVE_SAMPLES = 50
HIGHEST_PARETO_K = 0.7
LARGEST_HARMONIC_ERROR = 0.15

_MOST_CORRELATION = 0.8
_OUTLIER = 6.0  # errors
_CROWDED = 0.2  # of the posterior, in the last tenth of a prior's range


def sampling_doubts(
    diagnostics: Mapping[str, float], error: float, precision: float
) -> Iterator[str]:
    """Why the evidence or the samples may be wrong by more than they say."""
    if diagnostics["effective_samples"] < FEWEST_EFFECTIVE_SAMPLES or error > 2 * precision:
        yield (
            f"the sampler did not converge: {diagnostics['effective_samples']:.0f} effective "
            f"samples, and an error of {error:.2f} where {precision:g} was asked for. Narrow the "
            "period range or the dates, or try another seed"
        )
    # A long tail matters once a single weight moves the answer by a good part of its error.
    elif diagnostics["pareto_k"] > HIGHEST_PARETO_K and diagnostics["largest_weight"] > max(
        0.7 * precision, 0.01
    ):
        yield (
            f"a few draws carry the result (Pareto k = {diagnostics['pareto_k']:.2f}), so part of "
            "the posterior may be missed. Try a smaller --precision"
        )
    if diagnostics.get("harmonic_error", 0) > max(LARGEST_HARMONIC_ERROR, 2 * precision):
        yield (
            "the posterior holds signals too sharp for the harmonics, which miss their likelihood "
            f"by {diagnostics['harmonic_error']:.0%} on average. For a stride table, give --window"
        )


def truncation_doubts(truncation: TruncationBias | None, noise: Noise) -> Iterator[str]:
    """Whether a signal may owe its evidence to noise that the red noise's terms do not reach."""
    if truncation:
        yield (
            f"up to {truncation.gain:.0f} of ln_bayes may come from high harmonics that fit timing "
            "noise faster than the red noise reaches, and another seed may differ by far more than "
            f"the stated error: {more_terms(noise, truncation.terms)}"
        )


def more_terms(noise: Noise, terms: int) -> str:
    """The advice that gives the red noise this many terms."""
    if terms > MAX_RED_TERMS:
        return "fit a shorter span"
    return f"try --{'' if noise.terms else 'min-'}red-terms {terms}"


def white_noise_doubts(residuals: Array, ln_bayes: float, error: float) -> Iterator[str]:
    """Whether a detection over white noise rests on treating correlated points as independent.

    With a lag-one correlation r, only (1 - r) / (1 + r) of the points are independent.
    """
    correlation = _significant_correlation(residuals)
    independent = (1 - correlation) / (1 + correlation)
    if is_detection(ln_bayes, error) and (
        correlation > _MOST_CORRELATION or not is_detection(independent * ln_bayes, 0.0)
    ):
        yield (
            "white noise does not describe these residuals: their correlation of "
            f"{correlation:.2f} leaves about {independent * len(residuals):.0f} independent points "
            f"of {len(residuals)}. Use --noise red, and check that the table holds measurements"
        )


def _significant_correlation(residuals: Array) -> float:
    """The correlation of neighbouring residuals, or 0 if that is below 3 sigma."""
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    return correlation if correlation * np.sqrt(len(residuals)) > 3 else 0.0


def noise_warnings(
    series: Series, noise: Noise, window: float, residuals: Array, samples: Mapping[str, Array]
) -> Iterator[str]:
    """Where the noise model does not describe the data. `residuals` are in units of the errors."""
    spacing = float(np.median(np.diff(np.unique(series.mjd))))
    if series.observable != "residual" and window > spacing:
        yield (
            f"the {window:g}-day windows overlap, at {spacing:g} days apart, so the errors are "
            "correlated and "
            + (
                "white-noise Bayes factors are too large"
                if noise.kind == "white"
                else "red noise only approximates that"
            )
        )
    if noise.kind == "white" and (correlation := _significant_correlation(residuals)):
        yield (
            f"neighbouring residuals are correlated ({correlation:.2f}), so the white-noise Bayes "
            "factor is too large and the intervals too narrow: try --noise red"
        )
    if noise.kind == "red":
        cycles = series.span / float(np.min(samples.get("precession_period", np.inf)))
        if noise.terms is not None and noise.terms < 2 * cycles:
            yield (
                f"the {noise.terms} terms of red noise do not reach the signal's second harmonic, "
                f"at term {2 * cycles:.0f}, so timing noise can pass for precession"
            )
        low, high = noise.log10_amplitude
        if np.median(samples["red_log10_amplitude"]) > high - 0.01 * (high - low):
            yield "the red noise is at the top of its prior, so it may be too weak for these data"


def outlier_warnings(series: Series, residuals: Array) -> Iterator[str]:
    """Points that Gaussian noise cannot make. `residuals` are in units of the scaled errors."""
    worst = np.argsort(-np.abs(residuals))[: np.count_nonzero(np.abs(residuals) > _OUTLIER)]
    if len(worst):
        dates = listed([f"{mjd:.2f}" for mjd in series.mjd[worst]], 4)
        yield (
            f"outliers of up to {abs(residuals[worst[0]]):.0f} errors, at MJD {dates}, inflate the "
            "fitted noise and can hide or fake a signal: check them"
        )


def period_warnings(
    series: Series, periods: tuple[float, float], draws: Array, detected: bool
) -> Iterator[str]:
    """Where the period is too long, at the edge of its range, or that of a known orbit."""
    median = float(np.median(draws))
    if series.span < median:
        yield f"the data span {series.span:.0f} days, less than one period of {median:.0f} days"
    if not detected:
        return
    resolution = median**2 / series.span
    if periods[0] < periods[1] and min(abs(median - end) for end in periods) < 0.15 * resolution:
        yield f"the period, {median:.1f} days, is at the edge of its range: widen the range"
    for name, yearly in (("one year", 1.0), ("half a year", 0.5), ("two years", 2.0)):
        if abs(median - yearly * YEAR_DAYS) < 0.5 * resolution and series.span > 3 * median:
            yield (
                f"the period, {median:.1f} days, cannot be told from {name}: errors in position, "
                "proper motion, parallax or the solar wind make such signals too"
            )
    orbit = ParFile.parse(series.par_text.encode(), "the timing model").number("PB")
    for name, ratio in (("", 1.0), ("half of ", 0.5), ("twice ", 2.0), ("three times ", 3.0)):
        if orbit and abs(median - ratio * orbit) < 0.5 * resolution:
            yield (
                f"the period, {median:.1f} days, cannot be told from {name}the pulsar's orbital "
                "period: an imperfect orbit, or a companion's wind, makes such signals too"
            )


def drift_warnings(reach: float, samples: Mapping[str, Array]) -> Iterator[str]:
    """Whether the drift's prior cuts its posterior off. `reach` is that of `Problem`."""
    if "drift" in samples:
        change = np.abs(samples["drift"]) * reach / samples["precession_period"] / LARGEST_DRIFT
        if np.mean(change > 0.95) > 0.2:
            yield (
                f"the drift is at the edge of its prior, a change of {LARGEST_DRIFT:.0%} from the "
                "epoch to the end of the data: fit a shorter span"
            )


def prior_warnings(model: Precession, samples: Mapping[str, Array]) -> Iterator[str]:
    """Where a limit of the prior cuts a detected star's posterior off.

    Very different stars fit alike, so one beyond a limit is taken for the best one within it.
    """
    # A mirror image has 1 / lambda, and the limit applies to that.
    lam = np.where(
        samples["e2"] * samples["lambda"] ** 2 > 1, 1 / samples["lambda"], samples["lambda"]
    )
    for draws, limit, option in (
        (samples["swing"], model.max_swing, "--max-swing"),
        (lam, model.lambda_max, "--lambda-max"),
    ):
        if limit != 180 and not is_constant(draws) and np.mean(draws > 0.9 * limit) > _CROWDED:
            yield (
                f"the posterior presses against {option} {limit:g}, so that limit shapes the swing "
                "and the star: try a larger one before quoting either"
            )


def regime_warnings(span: float, model: Precession, samples: Mapping[str, Array]) -> Iterator[str]:
    """Where the posterior leaves the approximations of Akgün et al. (2006, appendix C)."""
    pulsar = model.pulsar
    if pulsar.spin_period_derivative <= 0 and model.model != "geometric":
        yield "the spin period does not grow, so its derivative does not measure the torque"
    slowing = (
        abs(pulsar.spin_period_derivative) / pulsar.spin_period * samples["precession_period"] * DAY
    )
    if np.median(slowing) > 0.01:
        yield "the precession period is over 1% of the spin-down time, which the model neglects"
    # The precession slows with the spin, and so falls behind by this many cycles at the ends.
    lag = float(np.median(slowing * (span / samples["precession_period"]) ** 2 / 8))
    if lag > 0.05 and not model.drift:
        yield f"the spin-down shifts the precession by {lag:.2f} cycles: try --drift"
    # The torque across L turns it by this angle in a radian of precession. Compare the wobble.
    e2, lam, a = samples["e2"], samples["lambda"], samples["a"]
    long_axis, chi = e2 * lam**2 > 1, np.radians(samples["chi"])
    along = np.where(
        long_axis, np.abs(np.sin(chi) * np.cos(np.radians(samples["phi"]))), np.cos(chi)
    )
    wobble = np.arctan(np.where(long_axis, 1 / lam, lam))
    across = np.sqrt(1 - along**2 * np.cos(wobble) ** 2)
    turned = slowing / (2 * np.pi) * a * along * across / (1 - a * (1 - across**2))
    if (share := float(np.mean(turned > 0.1 * wobble))) > 0.05:
        yield (
            f"in {share:.0%} of the posterior the torque moves L by over a tenth of the wobble, "
            "which the model neglects"
        )
    if (share := float(np.mean(np.abs(e2 * lam**2 - 1) < 0.01))) > 0.05:
        yield (
            f"{share:.0%} of the posterior has m within 0.01 of 1, where the torque's effect on "
            "the direction of L, which the model neglects, changes the period"
        )
    if (share := float(np.mean(samples["epsilon"] > 1e-3))) > 0.05:
        yield f"epsilon, which must be small, is above 0.001 in {share:.0%} of the posterior"
