"""The statistics of a calibration, from the rows of its trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polhode.inference.results._wording import DETECTION

Row = dict[str, Any]

# Stars and noise from the priors; the user's noise alone; and stars in the user's noise.
KINDS = ("prior", "noise", "injection")

SIGNIFICANCE = 0.01
# Under the null a Bayes factor has a mean of 1, so it passes e^3 in at most 5% (Markov).
ALLOWED_FALSE_ALARMS = 0.05
THRESHOLDS = (0.0, 1.0, DETECTION, 5.0)


def fitted(trials: Sequence[Row], kind: str) -> list[Row]:
    """The trials of one kind that gave a result. The untrusted ones are among them."""
    return [row for row in trials if row["kind"] == kind and row["status"] == "ok"]


def tally(trials: Sequence[Row], kind: str) -> dict[str, int]:
    """How many trials of one kind there were, and what became of them."""
    done, count = fitted(trials, kind), sum(row["kind"] == kind for row in trials)
    return {
        "trials": count,
        "failed": count - len(done),
        "untrusted": sum(not row["trusted"] for row in done),
        "detected": sum(row["ln_bayes"] > DETECTION for row in done),
    }


def rank_tests(trials: Sequence[Row]) -> dict[str, Any]:
    """Whether the ranks are uniform, and whether the central 90% intervals hold the truth.

    The tests are Kolmogorov-Smirnov's and the binomial. Each passes if its smallest p-value, times
    the number of parameters (Bonferroni), is above 0.01.
    """
    from scipy.stats import binomtest, kstest

    rows, parameters = fitted(trials, "prior"), {}
    for name in rows[0]["ranks"] if rows else ():
        ranks = np.array([row["ranks"][name] for row in rows])
        inside = int(np.count_nonzero(np.abs(ranks - 0.5) < 0.45))
        parameters[name] = {
            "p_uniform": float(kstest(ranks, "uniform").pvalue),
            "coverage": inside / len(ranks),
            "p_coverage": float(binomtest(inside, len(ranks), 0.9).pvalue),
        }
    corrected = {
        test: min(1.0, len(parameters) * min(each[test] for each in parameters.values()))
        for test in ("p_uniform", "p_coverage")
        if parameters
    }
    passed = min(corrected.values()) > SIGNIFICANCE if parameters else None
    return tally(trials, "prior") | corrected | {"passed": passed, "parameters": parameters}


def false_alarms(trials: Sequence[Row]) -> dict[str, Any]:
    """How often noise alone passes each threshold. A failed fit counts as an alarm in `q95`."""
    from scipy.stats import binom

    counts = tally(trials, "noise")
    values = np.array([row["ln_bayes"] for row in fitted(trials, "noise")])
    if not len(values):
        return counts | {"passed": None, "largest": None, "rates": []}
    rates = []
    for threshold in THRESHOLDS:
        alarms = int(np.count_nonzero(values > threshold))
        highest = proportion_interval(alarms + counts["failed"], counts["trials"])[1]
        rates.append(
            {"ln_bayes": threshold, "alarms": alarms, "rate": alarms / len(values), "q95": highest}
        )
    excess = binom.sf(counts["detected"] - 1, len(values), ALLOWED_FALSE_ALARMS)
    passed = bool(excess > SIGNIFICANCE)
    return counts | {"passed": passed, "largest": float(values.max()), "rates": rates}


def detection_chances(trials: Sequence[Row]) -> dict[str, Any]:
    """The share of the stars found at each level of amplitude. A failed fit counts as a miss."""
    levels = []
    for level in sorted({row["level"] for row in fitted(trials, "injection")}):
        rows = [row for row in trials if row["kind"] == "injection" and row["level"] == level]
        done, counts = fitted(rows, "injection"), tally(rows, "injection")
        low, high = proportion_interval(counts["detected"], len(rows))
        levels.append(
            {
                "amplitude": float(np.median([row["amplitude"] for row in done])),
                "trials": len(rows),
                "detected": counts["detected"],
                "chance": counts["detected"] / len(rows),
                "q05": low,
                "q95": high,
            }
        )
    return tally(trials, "injection") | {"levels": levels}


def proportion_interval(successes: int, count: int) -> tuple[float, float]:
    """The exact central 90% interval of a binomial proportion (Clopper and Pearson)."""
    from scipy.stats import binomtest

    low, high = binomtest(successes, count).proportion_ci(0.9)
    return float(low), float(high)
