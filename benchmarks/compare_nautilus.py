"""The engine's evidence for an orbit and for switching, beside nautilus on the exact likelihood.

python benchmarks/compare_nautilus.py [orbit|switching]
"""

import sys
import time
from functools import partial

import numpy as np
from scipy.special import expit

import polhode
from polhode.hypotheses.interface import Arena
from polhode.hypotheses.orbit import Orbit
from polhode.hypotheses.periodic import (
    Rival,
    rival_problem,
    rival_signals,
    weigh_rival,
)
from polhode.hypotheses.switching import Switching
from polhode.periodic.gram import HarmonicBasis
from polhode.sampling.nested import joint_score, nested_evidence
from polhode.sampling.workers import working

PULSAR, PERIODS = polhode.Pulsar(0.4, 6e-14), (280, 320)
RIVALS = {"orbit": Orbit(PULSAR, 300), "switching": Switching(PULSAR)}


def signals(rival: Rival, basis: HarmonicBasis, points: np.ndarray) -> np.ndarray:
    *shape, period, phase = expit(points)
    draws = dict(zip(rival.names, rival.from_quantiles(np.array(shape)), strict=True))
    period = PERIODS[0] * (PERIODS[1] / PERIODS[0]) ** period
    return rival_signals(rival, basis, draws | {"period": period, "phase": phase})


def main(names: list[str]) -> int:
    rng = np.random.default_rng(0)
    mjd = np.sort(rng.uniform(50000, 51500, 60))
    angle = 2 * np.pi * mjd / 300
    value = 1e-3 * (3 * np.sin(angle) + 0.6 * np.sin(2 * angle) + rng.normal(size=60))
    series = polhode.Series(mjd, value, 1e-3, "residual", synthetic=True)
    model = polhode.Precession(PULSAR, PERIODS, epoch=50750)
    arena, worst = Arena(series, model, polhode.Noise("white"), 0.0), 0.0
    for name in names:
        rival = RIVALS[name]
        exact = partial(signals, rival, rival_problem(rival, arena).basis)
        with working(0, 1) as workers:
            started = time.process_time()
            ours = weigh_rival(rival, arena, 0.03, workers)
            between = time.process_time()
            score = joint_score(exact, arena.likelihood)
            nested = nested_evidence(score, len(rival.names) + 2, 0.03, workers)
        print(
            f"{name}: engine {ours.ln_bayes:.2f} ± {ours.error:.2f} in {between - started:.1f} s, "
            f"nautilus {nested.ln_evidence:.2f} ± {nested.error:.2f} in "
            f"{time.process_time() - between:.0f} s"
        )
        worst = max(worst, abs(ours.ln_bayes - nested.ln_evidence))
    return int(worst > 0.15)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(RIVALS)))
