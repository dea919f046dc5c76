"""Compare the hypotheses on the same data and noise."""

import math
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polhode.analysis import checks
from polhode.analysis.comparison_warnings import comparison_warnings
from polhode.analysis.forecast import early_context, forecast_date
from polhode.analysis.noise_checks import noise_doubts, with_outliers_restored
from polhode.analysis.outcomes import Comparison
from polhode.analysis.residual_checks import check_pulse_residuals, check_residuals
from polhode.analysis.star_result import star_result
from polhode.data.plausibility import with_level_checked
from polhode.data.series import Series
from polhode.defaults import PRECISION, Default
from polhode.errors import InputError
from polhode.hypotheses.built_in import HYPOTHESES
from polhode.hypotheses.dispersion import Dispersion
from polhode.hypotheses.interface import BaseHypothesis, Context, Evidence
from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.pulse import PulseEvidence, Pulses
from polhode.hypotheses.user import Hypothesis
from polhode.hypotheses.waveform import WaveformHypothesis
from polhode.noise.evidence import NoiseEvidence, noise_evidence
from polhode.noise.settings import Noise
from polhode.results.hypothesis import BayesFactor, HypothesisResult
from polhode.results.summary import strict
from polhode.results.wording import DETECTION
from polhode.sampling.workers import Progress, Workers, working

# The forecast and the wider priors need no finer error than this.
_PRECISION_OF_CHECKS = 0.15
# Any other name is a user's to take, so that a new hypothesis never breaks a program.
_RESERVED = ("noise", "precession", "quasiperiodic", "orbit", "switching", "undecided", "none")


def compare(
    series: Series,
    model: Precession,
    *,
    noise: Noise | str | None = None,
    window: Any = 0,
    widths: Any = None,
    shapes: Any = None,
    width_model: str = "quadratic",
    max_width: Any = None,
    hypotheses: Sequence[Hypothesis] = (),
    forecast: Any = True,
    widen: bool = True,
    precision: float = PRECISION,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Compare noise, precession, a quasi-periodic process, an orbit, switching and dispersion.

    Parameters
    ----------
    series, window, seed, threads, progress
        As for `fit`.
    precision
        The wanted error of every `ln_bayes`. If it is not given, only those that could change the
        verdict are found to 0.03, and the others to 0.15.
    model
        The precession hypothesis. The others take its pulsar, its periods and its drift.
    noise
        "red" (the default, for tables too), "white" or a `Noise`. Every hypothesis has it.
    widths, shapes
        Pulse widths in ms, and shape parameters from 0 to 1, to fit with the timing. Each is the
        path of a table, (mjd, value) or (mjd, value, error).
    width_model
        The width of a precessing beam: "quadratic" (Ashton et al. 2016) or "core" (Akgün et al.).
    max_width
        The top of the widths' prior in ms. By default a tenth of the spin period, or more below
        0.4 s.
    hypotheses
        Further hypotheses, each an instance of a subclass of `Hypothesis`.
    forecast
        The MJD up to which each hypothesis is fitted, to be scored on the rest. True is two thirds
        of the way through the data, and False leaves the forecast out.
    widen
        Whether to find every evidence again under wider priors.
    """
    started = time.perf_counter()
    noise = checks.chosen_noise(series, "red" if noise is None else noise)
    is_adaptive = isinstance(precision, Default)
    window, precision = checks.checked_window(window), checks.checked_precision(precision)
    if not isinstance(model, Precession):
        raise InputError("the model must be a Precession")
    model = model.dated(series)
    series = with_level_checked(series, model.pulsar)
    pulses = Pulses.of(widths, shapes, width_model, max_width, model.pulsar)
    own = [WaveformHypothesis(each) for each in hypotheses]
    with working(seed, threads, progress) as workers:
        context = Context(series, model, noise, window)
        compared = _hypotheses(context, own)
        context = context.with_outliers()
        first = _PRECISION_OF_CHECKS if is_adaptive and context.likelihood.dimension else precision
        while True:
            early, warnings = early_context(context, forecast)
            run = _Run(context, early, pulses, widen, first, int(seed), workers, warnings)
            null = run.null(context, "main")
            timings = {name: run.timed(each, null) for name, each in compared.items()}
            leader = max((found for found, _ in timings.values()), key=lambda found: found.ln_bayes)
            if (fewer := with_outliers_restored(context, leader)) is context:
                break
            context = fewer
        if first > precision and (close := _near_a_threshold(timings)):
            run = replace(run, precision=precision, seed=run.seed + 1)
            null = run.null(context, "main")
            timings |= {name: run.timed(compared[name], null) for name in ("noise", *close)}
        early_null = run.null(early, "forecast") if early else None
        models = {
            name: run.checked(hypothesis, *timings[name], null, early_null)
            for name, hypothesis in compared.items()
        }
        evidence, seconds = timings["precession"]
        star = star_result(
            evidence,
            context,
            lambda: models.get(f"built-in {Dispersion.name}", models[Dispersion.name]).ln_bayes,
            precision,
            seed,
            workers.rng,
        )
    models["precession"] = replace(models["precession"], samples=star.samples)
    warnings += comparison_warnings(context, compared, models, pulses)
    choices = settings_of(series, pulses, forecast, widen, own)
    held_out = len(series) - len(early.series) if early else 0
    return Comparison(
        series=series,
        models=models,
        precession=replace(star, seconds=seconds),
        warnings=tuple(dict.fromkeys([*series.doubts, *warnings, *series.notes])),
        seconds=time.perf_counter() - started,
        _choices=choices,
        forecast={"from": choices["forecast"], "points": held_out} if early else None,
        pulses=pulses.series,
    )


def _near_a_threshold(timings: dict[str, tuple[Evidence, float]]) -> list[str]:
    """The hypotheses whose gap from the best, or from the noise, is too near 3 to decide on."""
    found = {name: evidence for name, (evidence, _) in timings.items()}
    best, close = max(found, key=lambda name: found[name].ln_bayes), set()
    pairs = [(best, name) for name in found]
    if found[best].ln_bayes < 2 * DETECTION:
        pairs += [(name, "noise") for name in found]
    for one, other in pairs:
        gap = found[one].ln_bayes - found[other].ln_bayes
        if abs(gap - DETECTION) < 4 * math.hypot(found[one].error, found[other].error):
            close |= {one, other}
    return [name for name in found if name in close and name != "noise"]


def settings_of(
    series: Series, pulses: Pulses, forecast: Any, widen: bool, own: Sequence[WaveformHypothesis]
) -> dict[str, Any]:
    """What decides a comparison beyond the settings of a fit."""
    priors = {each.name: each.priors() for each in own}
    choices = {
        "forecast": forecast_date(series, forecast),
        "widen": bool(widen),
        "hypotheses": priors,
    }
    return dict(strict(choices | pulses.settings()))


def _hypotheses(context: Context, own: Sequence[WaveformHypothesis]) -> dict[str, BaseHypothesis]:
    """The built-in hypotheses and then the user's, by name."""
    compared = {
        each.name: each
        for each in (kind.default(context) for kind in HYPOTHESES if kind.applies_to(context))
    }
    for hypothesis in own:
        if hypothesis.name in (*_RESERVED, *(each.name for each in own if each is not hypothesis)):
            raise InputError(f"the name {hypothesis.name!r} is taken: give the hypothesis another")
        # A bad prior or a bad delay is refused now, and not after the work on the others.
        middle = np.zeros((len(hypothesis.priors()), 1))
        hypothesis.widened().signals(middle, context.series, context)
        if hypothesis.name in compared:
            compared[f"built-in {hypothesis.name}"] = compared.pop(hypothesis.name)
        compared[hypothesis.name] = hypothesis
    return compared


@dataclass(frozen=True, eq=False)
class _Run:
    """The work of one comparison. Reasons for distrust are gathered in `warnings`."""

    context: Context
    early: Context | None
    pulses: Pulses
    widen: bool
    precision: float
    seed: int
    workers: Workers
    warnings: list[str]

    def null(self, context: Context, stage: str) -> NoiseEvidence:
        precision = self.precision if stage == "main" else self._coarse
        return noise_evidence(
            context.likelihood,
            precision / 2,
            self._workers("noise alone", stage),
            context.noise_mode,
        )

    def timed(self, hypothesis: BaseHypothesis, null: NoiseEvidence) -> tuple[Evidence, float]:
        started, workers = time.perf_counter(), self._workers(hypothesis.name, "main")
        found = hypothesis.evidence(self.context, null, self.precision, workers)
        return found, time.perf_counter() - started

    def checked(
        self,
        hypothesis: BaseHypothesis,
        timing: Evidence,
        seconds: float,
        null: NoiseEvidence,
        early_null: NoiseEvidence | None,
    ) -> HypothesisResult:
        """Check the residuals, fit the pulse, widen the priors and score the forecast."""
        name, series = hypothesis.name, self.context.series
        factors, signal = (
            {"timing": self._timing_factor(name, self.context, timing)},
            timing.signal(series),
        )
        notes: dict[str, Any] = {
            "seconds": seconds,
            "priors": self._priors(hypothesis, self.pulses),
            "residuals": check_residuals(series, signal, timing.covariance),
        }
        residual, _, error = timing.covariance.decompose(signal)
        curves, pulse = {"signal": signal, "residual": residual, "error": error}, None
        if self.pulses.series:
            model = hypothesis.pulse_model(self.pulses)
            pulse = model.evidence(timing.periodic, self._workers(name, "pulse"))
            factors["pulse"] = self._factor(f"{name}, on the pulse", pulse)
            notes["pulse_residuals"] = check_pulse_residuals(self.pulses.series, pulse.curves)
        if self.widen and (wide := hypothesis.widened()) is not hypothesis:
            factors["widened"] = self._under_wide_priors(wide, null)
            notes["widened_priors"] = self._priors(wide, self.pulses.widened())
        if self.early and early_null:
            workers = self._workers(name, "forecast")
            before = hypothesis.evidence(self.early, early_null, self._coarse, workers)
            factors["early"] = self._timing_factor(
                f"{name}, before the forecast", self.early, before
            )
            factors["forecast"] = factors["timing"].combined(factors["early"], -1)
            if before.predict is not None:
                curves["forecast"] = before.signal(series)
        return HypothesisResult(
            samples=timing.samples,
            pulse_samples=pulse.samples if pulse else {},
            factors=factors,
            notes=notes,
            curves=curves,
            pulse_curves=pulse.curves if pulse else {},
        )

    def _priors(self, hypothesis: BaseHypothesis, pulses: Pulses) -> dict[str, str]:
        return hypothesis.priors(self.context) | hypothesis.pulse_model(pulses).priors()

    def _under_wide_priors(self, wide: BaseHypothesis, null: NoiseEvidence) -> BayesFactor:
        label, workers = (
            f"{wide.name}, under wider priors",
            self._workers(wide.name, "wider priors"),
        )
        timing = wide.evidence(self.context, null, self._coarse, workers)
        factor = self._timing_factor(label, self.context, timing)
        if not self.pulses.series:
            return factor
        pulse = wide.pulse_model(self.pulses.widened()).evidence(timing.periodic, workers)
        return factor.combined(self._factor(label, pulse))

    @property
    def _coarse(self) -> float:
        return max(self.precision, _PRECISION_OF_CHECKS)

    def _timing_factor(self, label: str, context: Context, found: Evidence) -> BayesFactor:
        doubts = *found.doubts, *noise_doubts(context, found)
        return self._factor(label, replace(found, doubts=doubts))

    def _factor(self, label: str, found: Evidence | PulseEvidence) -> BayesFactor:
        self.warnings.extend(f"{label}: {doubt}" for doubt in found.doubts)
        trusted = not (found.doubts or self.context.series.doubts)
        return BayesFactor(float(found.ln_bayes), float(found.error), trusted)

    def _workers(self, name: str, stage: str) -> Workers:
        """A random stream for each task, so that adding or dropping one changes no other."""
        rng = np.random.default_rng([self.seed, zlib.crc32(f"{name} {stage}".encode())])
        label = name if stage == "main" else f"{name}, {stage}"
        return replace(self.workers, rng=rng, progress=partial(self._report, label))

    def _report(self, label: str, stage: str, fraction: float) -> None:
        self.workers.report(f"{label}: {stage}", fraction)
