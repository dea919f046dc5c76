"""The hypotheses of a comparison: their priors in words, their wider priors and their evidence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polhode._errors import InputError
from polhode.analysis.fit import precession_problem, star_signals
from polhode.hypotheses.interface import Arena, Weighing
from polhode.hypotheses.orbit import Orbit
from polhode.hypotheses.periodic import (
    switching_window,
    weigh_periodic,
    weigh_rival,
)
from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.quasiperiodic import Quasiperiodic
from polhode.hypotheses.quasiperiodic_search import weigh_peak
from polhode.hypotheses.switching import Switching
from polhode.hypotheses.user import Hypothesis
from polhode.hypotheses.waveform import UserRival, weigh_user_rival
from polhode.noise.evidence import Null
from polhode.noise.settings import Noise
from polhode.periodic.problem import LARGEST_DRIFT
from polhode.sampling.workers import Workers

Contender = Noise | Precession | Quasiperiodic | Orbit | Switching | UserRival


def contenders(arena: Arena, hypotheses: Sequence[Hypothesis]) -> dict[str, Contender]:
    """The five causes and then the user's. No prior depends on the measured values."""
    pulsar = arena.slowing_pulsar
    field: dict[str, Contender] = {
        "noise": arena.noise,
        "precession": arena.model,
        "quasiperiodic": Quasiperiodic.over(pulsar, arena.model.periods, arena.series.span),
        "orbit": Orbit(pulsar, arena.period),
        "switching": Switching(pulsar),
    }
    for hypothesis in hypotheses:
        rival = UserRival(hypothesis)
        if hypothesis.name in (*field, "undecided", "none"):
            raise InputError(f"the name {hypothesis.name!r} is taken: give the hypothesis another")
        # A bad prior or a bad delay is refused now, and not after the work on the others.
        rival.widened().signals(np.zeros((len(hypothesis.priors), 1)), arena.series, arena)
        field[hypothesis.name] = rival
    return field


def widened(contender: Contender) -> Contender:
    """The hypothesis under wider priors, or itself. The noise is common to all, and stays."""
    if isinstance(contender, Noise):
        return contender
    if isinstance(contender, Precession):
        return replace(
            contender,
            e2_max=min(10 * contender.e2_max, 1e12),
            lambda_max=min(3 * contender.lambda_max, 1e3),
            max_swing=min(3 * contender.max_swing, 180),
        )
    return contender.widened()


def weigh(
    contender: Contender,
    arena: Arena,
    null: Null,
    precision: float,
    workers: Workers,
    grow_above: float = np.inf,
) -> Weighing:
    """The evidence on the timing. `grow_above` is that of the engine's `integrate`."""
    if isinstance(contender, Noise):
        return null.weighing
    if isinstance(contender, Precession):
        problem = precession_problem(contender, arena.likelihood, arena.window)
        return weigh_periodic(problem, star_signals, precision, workers, grow_above)
    if isinstance(contender, Quasiperiodic):
        return weigh_peak(contender, arena, null, precision, workers)
    if isinstance(contender, UserRival):
        return weigh_user_rival(contender, arena, null, precision, workers)
    return weigh_rival(contender, arena, precision, workers, grow_above)


def priors_of(contender: Contender, arena: Arena) -> dict[str, str]:
    """Each parameter's prior, in words."""
    if isinstance(contender, Noise):
        return _noise_priors(contender)
    if isinstance(contender, UserRival):
        return contender.priors()
    low, high = arena.model.periods
    priors = {
        "period": f"log-flat from {low:g} to {high:g} days" if low < high else f"{low:g} days"
    }
    if arena.model.drift and isinstance(contender, Precession | Switching):
        priors["drift"] = f"flat, up to {LARGEST_DRIFT:.0%} from the epoch to the end of the data"
    if isinstance(contender, Switching) and switching_window(arena) != arena.window:
        priors["window"] = f"{switching_window(arena):.3g} days, as the table states none"
    own = _star_priors(contender) if isinstance(contender, Precession) else contender.priors()
    return priors | own


def _noise_priors(noise: Noise) -> dict[str, str]:
    if noise.kind == "white":
        return {"error_scale": "log-flat"}
    return {
        "red_log10_amplitude": "flat from {:g} to {:g}".format(*noise.log10_amplitude),
        "red_index": "flat from {:g} to {:g}".format(*noise.index),
        "efac, equad": "log-flat, for each backend",
    }


def _star_priors(model: Precession) -> dict[str, str]:
    shape = "ln(1 + e2)" if model.e2_prior == "log" else "e2"
    priors = {
        "chi": "flat in its cosine",
        "e2": f"flat in {shape}, from 0 to {model.e2_max:g}",
        "lambda": f"flat from 0 to {model.lambda_max:g}",
        "a": "flat from 0 to 1",
        "swing": f"below {model.max_swing:g} degrees",
    }
    if model.long_axis:
        priors["axis"] = "half of the stars precess about their long axis"
    if model.no_interpulse is not None:
        priors["interpulse"] = f"none, for a beam radius of {model.no_interpulse:g} degrees"
    return priors | {name: f"fixed at {value:g}" for name, value in model.fixed.items()}
