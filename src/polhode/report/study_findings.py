"""What a study shows in plain words: above all, which conclusions depend on the prior."""

from typing import Any

from polhode.report.findings import DECISIVE, NOT_PROOF, ONE_AXIS, about_the_residuals
from polhode.results.study import StudyRecord
from polhode.results.wording import DETECTION, is_detection, or_nan, percent


def findings(study: StudyRecord, summary: dict[str, Any]) -> list[str]:
    """The evidence across priors, each of the paper's questions, and the quality of the fit."""
    rows = [row for row in study.table() if row["trusted"]]
    full = [row for row in rows if row["model"] == "full"]
    lines = []
    if not study.trusted:
        lines.append(
            f"{len(summary['table']) - len(rows)} of the {len(summary['table'])} fits in the table "
            "cannot be trusted. They are starred there, and left out of these findings."
        )
    if not full:
        return lines
    evidence = [row["ln_bayes"] for row in full]
    detected = [is_detection(row["ln_bayes"], row["ln_bayes_error"]) for row in full]
    lines.append(
        f"Over {len(full)} priors, the full model's log Bayes factor against "
        f"{study.main.noise.kind} noise runs from {min(evidence):.2f} to {max(evidence):.2f}. "
        "Above 3 counts as strong"
        + (
            ": whether there is a detection depends on the prior."
            if len(set(detected)) > 1
            else "."
        )
    )
    if not any(detected):
        lines.append("With no detection, the probabilities below measure nothing about the star.")
        return lines + about_the_residuals(study.main)
    lines += [
        NOT_PROOF,
        _across(full, "p_prolate", "the star is prolate (e² > 1)"),
        *([] if study.main.model.long_axis else [ONE_AXIS]),
        _across(full, "p_a_above_quarter", "the torque depends on the beam's angle (a ≥ 0.25)"),
        *_spindown_term(rows),
        *_double_period(summary["double_period"], study.main.trusted),
    ]
    return lines + about_the_residuals(study.main)


def _across(rows: list[dict[str, Any]], key: str, claim: str) -> str:
    low, high = (pick(rows, key=lambda row: row[key]) for pick in (min, max))
    if low[key] >= DECISIVE:
        return f"Under every prior {claim}, with a probability of {percent(low[key])} at the least."
    if high[key] <= 1 - DECISIVE:
        return f"Under every prior it is unlikely that {claim}: {percent(high[key])} at the most."
    verdict = "depends on the prior" if high[key] - low[key] > 0.2 else "is not settled"
    return (
        f"Whether {claim} {verdict}: the probability runs from {percent(low[key])} "
        f"({_prior(low)}) to {percent(high[key])} ({_prior(high)})."
    )


def _spindown_term(rows: list[dict[str, Any]]) -> list[str]:
    geometric = {_prior(row): row["ln_bayes"] for row in rows if row["model"] == "geometric"}
    gains = [
        row["ln_bayes"] - geometric[_prior(row)]
        for row in rows
        if row["model"] == "full" and _prior(row) in geometric
    ]
    if not gains:
        return []
    return [
        "Adding the spin-down term to the geometric one changes the log Bayes factor by "
        f"{min(gains):+.1f} to {max(gains):+.1f}. The data strongly favour it under "
        f"{sum(gain > DETECTION for gain in gains)} of {len(gains)} priors."
    ]


def _double_period(double: dict[str, Any] | None, main_is_trusted: bool) -> list[str]:
    if not (double and double["trusted"] and main_is_trusted):
        return []
    odds, error = or_nan(double["ln_odds"]), or_nan(double["ln_odds_error"])
    verdict = "The data do not choose between the period and twice it"
    if is_detection(abs(odds), error):
        verdict = f"Twice the period is strongly {'favoured' if odds > 0 else 'disfavoured'}"
    return [f"{verdict}: doubling changes the log Bayes factor by {odds:+.2f} ± {error:.2f}."]


def _prior(row: dict[str, Any]) -> str:
    return f"{row['e2_prior']} e² ≤ {row['e2_max']:g}, swing below {row['max_swing_deg']:g}°"
