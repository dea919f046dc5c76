"""What a calibration found."""

from collections import Counter
from pathlib import Path
from typing import Any

from polhode.results import calibration_tests as tests
from polhode.results.archive import FORMAT
from polhode.results.campaign import Campaign
from polhode.results.csv import csv_bytes
from polhode.results.fit import FitRecord
from polhode.results.summary import strict
from polhode.results.wording import DETECTION
from polhode.version import __version__

_COLUMNS = ("kind", "index", "seed", "status", "reason", "trusted", "ln_bayes", "ln_bayes_error")
_NAMES = {"prior": "draws from the prior", "noise": "noise-only sets", "injection": "injections"}
_FEW = 100


class Calibration(Campaign):
    """How the fit does on synthetic data with one pulsar's dates, errors and noise.

    Attributes
    ----------
    trials
        A dictionary for each synthetic data set: its `kind` ("prior", "noise" or "injection"),
        `status`, `trusted`, `ln_bayes`, `amplitude`, and the `truth` and `ranks` by parameter.
        A draw from the prior also has `null_ln_bayes`, of a second set that holds no star.
    passed
        Whether every fit gave a result, and no test of the ranks or the false alarms failed.
    """

    def __init__(self, summary: dict[str, Any], folder: Path | None = None) -> None:
        super().__init__(summary, folder)
        self.trials: list[dict[str, Any]] = list(summary["trials"])
        self.passed: bool = summary["passed"]

    def __repr__(self) -> str:
        return f"<Calibration on {len(self.trials)} fits: {'passed' if self.passed else 'FAILED'}>"

    @classmethod
    def of(cls, pilot: FitRecord, noise: list[str], trials: list[dict[str, Any]]) -> "Calibration":
        """From the fit of the user's data, the names of its noise parameters, and the trials."""
        own = pilot.summary()
        ranks, alarms = tests.rank_tests(trials), tests.false_alarms(trials)
        whole = all(row["status"] == "ok" for row in trials)
        summary = {
            "format": FORMAT,
            "kind": "calibration",
            "version": __version__,
            **{key: own[key] for key in ("pulsar", "points", "input", "settings")},
            "passed": whole and ranks["passed"] is not False and alarms["passed"] is not False,
            "own_fit": {
                **{key: own[key] for key in ("ln_bayes", "ln_bayes_error", "trusted")},
                "noise": {name: own["parameters"][name] for name in noise},
            },
            "ranks": ranks,
            "false_alarms": alarms,
            "detection": tests.detection_chances(trials),
            "warnings": _warnings(pilot, trials),
            "trials": trials,
        }
        return cls(strict(summary))

    def verdict(self) -> str:
        summary = self._summary
        checks = {"ranks": "the ranks", "false_alarms": "the false alarms"}
        failed, passed = (
            " and ".join(words for key, words in checks.items() if summary[key]["passed"] is state)
            for state in (False, True)
        )
        if failed:
            return f"Not calibrated: {failed} fail their test on these dates and errors."
        if not self.passed:
            return "Undecided: some fits failed, and leaving them out may bias the tests."
        if not passed:
            return "No test was run: only the chance of detection was measured."
        if any(0 < summary[key]["trials"] < _FEW for key in checks):
            return f"No gross fault: {passed} pass their tests, on too few sets to say more."
        return f"No sign of miscalibration: {passed} pass their tests."

    def findings(self) -> list[str]:
        summary, lines = self._summary, []
        ranks, alarms, levels = (summary[key] for key in ("ranks", "false_alarms", "detection"))
        if ranks["parameters"]:
            coverage = [each["coverage"] for each in ranks["parameters"].values()]
            lines.append(
                f"Draws from the prior: {ranks['trials']}, with {ranks['detected']} detected. "
                f"The 90% intervals hold the truth {min(coverage):.1%} to "
                f"{max(coverage):.1%} of the time (p = {ranks['p_coverage']:.2g}). Uniform ranks "
                f"have p = {ranks['p_uniform']:.2g}. Both allow for {len(coverage)} tests."
            )
        if "p_odds" in alarms:
            lines.append(
                "Among those draws and as many sets with no star, a right Bayes factor is the odds "
                f"that a set holds a star. The test of that has p = {alarms['p_odds']:.2g}."
            )
        for rate in alarms["rates"]:
            if rate["ln_bayes"] == DETECTION:
                lines.append(
                    f"Noise alone passes ln_bayes = {DETECTION:g} in {rate['alarms']} of "
                    f"{alarms['trials']} sets, so the false-alarm rate is below {rate['q95']:.1%} "
                    f"at 95% confidence. The largest value is {alarms['largest']:.1f}, and the "
                    f"real data give {summary['own_fit']['ln_bayes']:.1f}."
                )
        if "p_bound" in alarms:
            lines.append(
                "Noise alone should pass a Bayes factor B in at most 1/B of the sets. The test of "
                f"that has p = {alarms['p_bound']:.2g}."
            )
        if steps := levels["levels"]:
            chances = (
                f"{step['detected']} of {step['trials']} at {step['amplitude']:.2g}"
                for step in steps
            )
            lines.append(
                f"Injected stars detected, by amplitude in {summary['input']['unit']}: "
                f"{', '.join(chances)}."
            )
        return lines

    def csv(self) -> bytes:
        rows = [
            row
            | {f"true_{name}": value for name, value in row["truth"].items()}
            | {f"rank_{name}": value for name, value in row["ranks"].items()}
            for row in self.trials
        ]
        named = dict.fromkeys(key for row in rows for key in row if key[:5] in ("true_", "rank_"))
        return csv_bytes([*_COLUMNS, "amplitude", *named, "null_ln_bayes"], rows)


def _warnings(pilot: FitRecord, trials: list[dict[str, Any]]) -> list[str]:
    warnings = [f"in the fit of the real data, {warning}" for warning in pilot.warnings]
    for kind, name in _NAMES.items():
        counts = tests.tally(trials, kind)
        if counts["failed"]:
            failed = (row for row in trials if row["kind"] == kind and row["status"] != "ok")
            reason = Counter(row["reason"] for row in failed).most_common(1)[0][0]
            warnings.append(f"{counts['failed']} of {counts['trials']} {name} failed: {reason}")
        if counts["untrusted"]:
            warnings.append(
                f"{counts['untrusted']} of {counts['trials']} {name} gave untrusted fits, which "
                "are counted with the rest"
            )
        if kind != "injection" and 0 < counts["trials"] < _FEW:
            warnings.append(f"{counts['trials']} {name} can reveal only a gross fault")
    return warnings
