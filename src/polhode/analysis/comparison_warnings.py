"""What a reader of a comparison should know beyond its verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from polhode.analysis import diagnostics
from polhode.hypotheses.interface import Arena
from polhode.results.hypothesis import HypothesisResult
from polhode.results.verdict import THRESHOLD, phrase
from polhode.results.wording import DETECTION, is_detection

if TYPE_CHECKING:
    from polhode.periodic.pulse_evidence import Pulses


def cautions(
    arena: Arena, models: Mapping[str, HypothesisResult], pulses: "Pulses"
) -> Iterator[str]:
    """The cautions of a fit, for the hypothesis that leads, and those of the checks."""
    name = max(models, key=lambda each: models[each].ln_bayes)
    best, series = models[name], arena.series
    detected = is_detection(best.ln_bayes, best.ln_bayes_error)
    scores = best.curves["residual"] / best.curves["error"]
    yield from diagnostics.noise_warnings(series, arena.noise, arena.window, scores, best.samples)
    if name in ("precession", "quasiperiodic", "orbit", "switching"):
        periods = best.samples["precession_period" if name == "precession" else "period"]
        yield from diagnostics.period_warnings(series, arena.model.periods, periods, detected)
    if name == "precession" and detected:
        yield from diagnostics.prior_warnings(arena.model, best.samples)
        yield from diagnostics.regime_warnings(series.span, arena.model, best.samples)
    if arena.slowing_pulsar != arena.model.pulsar:
        yield (
            "the spin-down is negative or too small to measure the torque, so the priors of "
            "switching and quasiperiodic are scaled from a period derivative of "
            f"{arena.slowing_pulsar.spin_period_derivative:.3g}"
        )
    checks = best.notes["residuals"]
    shortest = series.span / (arena.likelihood.terms or math.inf)
    if checks["period_p"] < THRESHOLD and checks["period"] < shortest:
        terms = math.ceil(1.5 * series.span / checks["period"])
        yield (
            f"the period left over, {checks['period']:.4g} days, is shorter than the red noise "
            f"reaches, {shortest:.4g} days. It may be noise, which a signal's high harmonics can "
            f"then gain by fitting: {diagnostics.more_terms(arena.noise, terms)}"
        )
    if checks["outlier_p"] < THRESHOLD:
        yield (
            f"{phrase(name)} leaves an outlier of {checks['outlier']:.1f} errors, and every "
            "hypothesis takes the noise to be Gaussian"
        )
    forecasts = {each: standing.factors.get("forecast") for each, standing in models.items()}
    scored = {each: odds.ln_bayes for each, odds in forecasts.items() if odds and odds.trusted}
    if name in scored:
        leader = max(scored, key=lambda each: scored[each])
        if (lead := scored[leader] - scored[name]) > DETECTION:
            yield f"{phrase(leader)} forecasts better than {phrase(name)}, by {lead:.1f}"
    for kind, pulse in pulses.series.items():
        if pulse.note:
            yield pulse.note
        if pulse.mjd[0] > series.mjd[-1] or pulse.mjd[-1] < series.mjd[0]:
            yield f"the {kind} and the timing have no dates in common"
