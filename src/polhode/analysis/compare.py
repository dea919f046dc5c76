"""Weigh precession against its rivals."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polhode._errors import InputError
from polhode.analysis import comparison_warnings
from polhode.analysis.diagnostics import truncation_doubts
from polhode.analysis.fit import precession_result
from polhode.analysis.forecast import early_arena, forecast_date
from polhode.analysis.outcomes import Comparison
from polhode.analysis.residual_checks import check_residuals
from polhode.data._plausibility import with_level_checked
from polhode.data._series import Series
from polhode.hypotheses.built_in import (
    Contender,
    contenders,
    priors_of,
    weigh,
    widened,
)
from polhode.hypotheses.interface import Arena, Weighing
from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.user import Hypothesis
from polhode.hypotheses.waveform import UserRival
from polhode.noise.evidence import Null, weigh_noise
from polhode.noise.settings import Noise
from polhode.periodic.pulse_evidence import Pulses, PulseWeighing
from polhode.results.hypothesis import BayesFactor, HypothesisResult
from polhode.results.summary import strict
from polhode.sampling.workers import Progress, Workers, working

# The forecast and the wider priors need no finer error than this.
_PRECISION_OF_CHECKS = 0.15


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
    precision: float = 0.03,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Weigh noise, precession, a quasi-periodic process, an orbit and switching on the same data.

    Parameters
    ----------
    series, window, precision, seed, threads, progress
        As for `fit`.
    model
        The precession hypothesis. The rivals take its pulsar, its periods and its drift.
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
        Further causes, each an instance of a subclass of `Hypothesis`.
    forecast
        The MJD up to which each hypothesis is fitted, to be scored on the rest. True is two thirds
        of the way through the data, and False leaves the forecast out.
    widen
        Whether to weigh everything again under wider priors.
    """
    started = time.perf_counter()
    noise = checks.chosen_noise(series, "red" if noise is None else noise)
    window, precision = checks.checked_window(window), checks.checked_precision(precision)
    if not isinstance(model, Precession):
        raise InputError("the model must be a Precession")
    model = model.dated(series)
    series = with_level_checked(series, model.pulsar)
    pulses = Pulses.of(widths, shapes, width_model, max_width, model.pulsar)
    with working(seed, threads, progress) as workers:
        arena = Arena(series, model, noise, window)
        while True:
            field = contenders(arena, list(hypotheses))
            early, cautions = early_arena(arena, forecast)
            run = _Run(arena, early, pulses, widen, precision, int(seed), workers, cautions)
            null = run.null(arena, "main")
            weighings, terms = run.weigh_timing(field, null)
            if not terms:
                break
            arena = replace(arena, noise=checks.grown(noise, terms))
        early_null = run.null(early, "forecast") if early else None
        models = {
            name: run.stand(name, contender, weighings[name], null, early_null)
            for name, contender in field.items()
        }
        evidence = weighings["precession"].evidence
        assert evidence is not None
        star = precession_result(evidence, model, noise, precision, seed, workers)
    star = replace(star, seconds=models["precession"].notes["seconds"])
    models["precession"] = replace(models["precession"], samples=star.samples)
    cautions += comparison_warnings.cautions(arena, models, pulses)
    choices = settings_of(series, pulses, forecast, widen, field)
    held_out = len(series) - len(early.series) if early else 0
    return Comparison(
        series=series,
        models=models,
        precession=star,
        warnings=tuple(dict.fromkeys([*series.doubts, *cautions, *series.notes])),
        seconds=time.perf_counter() - started,
        _choices=choices,
        forecast={"from": choices["forecast"], "points": held_out} if early else None,
        pulses=pulses.series,
    )


def settings_of(
    series: Series, pulses: Pulses, forecast: Any, widen: bool, field: dict[str, Contender]
) -> dict[str, Any]:
    """What decides a comparison beyond the settings of a fit."""
    own = {name: each.priors() for name, each in field.items() if isinstance(each, UserRival)}
    choices = {"forecast": forecast_date(series, forecast), "widen": bool(widen), "hypotheses": own}
    return dict(strict(choices | pulses.settings()))


@dataclass(frozen=True, eq=False)
class _Run:
    """The work of one comparison. Doubts are gathered in `cautions`."""

    arena: Arena
    early: Arena | None
    pulses: Pulses
    widen: bool
    precision: float
    seed: int
    workers: Workers
    cautions: list[str]

    def null(self, arena: Arena, stage: str) -> Null:
        precision = self.precision if stage == "main" else self._coarse
        return weigh_noise(arena, precision / 2, self._workers("noise alone", stage))

    def weigh_timing(
        self, field: dict[str, Contender], null: Null
    ) -> tuple[dict[str, Weighing], int]:
        """Each hypothesis on the timing, or else the number of red-noise terms to start again with.

        They all need one noise model. It grows for the sake of the star and of the leader.
        """
        arena, lead = self.arena, -np.inf
        weighings: dict[str, Weighing] = {}
        for name, contender in field.items():
            started, workers = time.perf_counter(), self._workers(name, "main")
            above = -np.inf if name == "precession" else lead
            above = above if checks.can_grow(arena.noise, arena.likelihood) else np.inf
            found = weigh(contender, arena, null, self.precision, workers, above)
            if found.truncation and found.ln_bayes > above:
                return {}, found.truncation.terms
            weighings[name] = replace(found, seconds=time.perf_counter() - started)
            lead = max(lead, found.ln_bayes)
        return weighings, 0

    def stand(
        self,
        name: str,
        contender: Contender,
        main: Weighing,
        null: Null,
        early_null: Null | None,
    ) -> HypothesisResult:
        """Check one hypothesis's residuals, widen its priors and score its forecast."""
        arena, series = self.arena, self.arena.series
        odds = {"timing": self.factors(name, main)}
        notes: dict[str, Any] = {
            "seconds": main.seconds,
            "priors": priors_of(contender, arena) | self.pulses.priors(contender),
            "residuals": check_residuals(series, main.signal, main.covariance),
        }
        residual, _, error = main.covariance.decompose(main.signal)
        curves = {"signal": main.signal, "residual": residual, "error": error}

        pulse = self.pulses.weigh(contender, main, arena, self._workers(name, "pulse"))
        if pulse is not None:
            odds["pulse"] = self.factors(f"{name}, on the pulse", pulse)
            notes["pulse_residuals"] = pulse.checks
        if self.widen and (wide := widened(contender)) is not contender:
            odds["widened"] = self._under_wide_priors(name, wide, null)
            notes["widened_priors"] = priors_of(wide, arena) | self.pulses.widened().priors(wide)
        if self.early and early_null:
            workers = self._workers(name, "forecast")
            before = weigh(contender, self.early, early_null, self._coarse, workers)
            odds["early"] = self.factors(f"{name}, before the forecast", before)
            odds["forecast"] = odds["timing"].combined(odds["early"], -1)
            if before.predict is not None:
                curves["forecast"] = before.predict(series)
        return HypothesisResult(
            samples=main.samples,
            pulse_samples=pulse.samples if pulse else {},
            factors=odds,
            notes=notes,
            curves=curves,
            pulse_curves=pulse.curves if pulse else {},
        )

    def _under_wide_priors(self, name: str, wide: Contender, null: Null) -> BayesFactor:
        label, workers = f"{name}, under wider priors", self._workers(name, "wider priors")
        timing = weigh(wide, self.arena, null, self._coarse, workers)
        odds = self.factors(label, timing)
        pulse = self.pulses.widened().weigh(wide, timing, self.arena, workers)
        return odds.combined(self.factors(label, pulse)) if pulse else odds

    @property
    def _coarse(self) -> float:
        return max(self.precision, _PRECISION_OF_CHECKS)

    def factors(self, label: str, weighing: Weighing | PulseWeighing) -> BayesFactor:
        doubts = list(weighing.doubts)
        if isinstance(weighing, Weighing):
            doubts += truncation_doubts(weighing.truncation, self.arena.noise)
        self.cautions.extend(f"{label}: {doubt}" for doubt in doubts)
        trusted = not (doubts or self.arena.series.doubts)
        return BayesFactor(float(weighing.ln_bayes), float(weighing.error), trusted)

    def _workers(self, name: str, stage: str) -> Workers:
        """A random stream for each task, so that adding or dropping one changes no other."""
        rng = np.random.default_rng([self.seed, zlib.crc32(f"{name} {stage}".encode())])
        label = name if stage == "main" else f"{name}, {stage}"
        return replace(self.workers, rng=rng, progress=partial(self._report, label))

    def _report(self, label: str, stage: str, fraction: float) -> None:
        self.workers.report(f"{label}: {stage}", fraction)
