"""What a survey found."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from polhode.errors import InputError
from polhode.results import limit_table
from polhode.results.archive import FORMAT
from polhode.results.campaign import Campaign
from polhode.results.csv import csv_bytes
from polhode.results.files import CATALOG, COMPARISONS, LIMITS, PULSARS
from polhode.results.wording import DETECTION
from polhode.version import __version__

Row = dict[str, Any]

_COMPARED = ("precession", "quasiperiodic", "orbit", "switching")

# No time is among them, so that equal surveys give equal files.
COLUMNS = (
    *("pulsar", "status", "reason", "ln_bayes", "ln_bayes_error", "trusted", "candidate"),
    *("period", "period_q05", "period_q95", "wobble_limit", "wobble_prior_limit"),
    *("compare_decision", "compare_best", "compare_verdict", "compare_trusted"),
    *(f"compare_{name}" for name in _COMPARED),
    *("period_low", "period_high", "points", "span", "synthetic", "seed"),
    *("source", "folder", "compare_folder", "warnings", "compare_dispersion"),
)


class SurveyRecord(Campaign):
    """The catalogue of an archive.

    Attributes
    ----------
    rows
        A dictionary for each pulsar, from the highest `ln_bayes` to the failures. It has the
        columns of catalog.csv, with None for an empty cell, and the pulsar's `limits`.
    """

    def __init__(self, summary: dict[str, Any], folder: Path | None = None) -> None:
        super().__init__(summary, folder and folder.absolute())
        self.rows: list[Row] = [dict(row) for row in summary["rows"]]
        self._counts = dict(summary["counts"])

    def __repr__(self) -> str:
        return "<Survey of {pulsars} pulsars: {fitted} fitted, {candidates} candidates>".format(
            **self._counts
        )

    def locate(self, pulsar: str) -> tuple[Row, Path]:
        """The row and the folder of a pulsar's fit."""
        rows = [row for row in self.rows if pulsar in (row["pulsar"], row["source"])]
        fitted = [row for row in rows if row["status"] == "ok"]
        if not rows:
            raise InputError(f"the survey has no pulsar {pulsar!r}")
        if not fitted:
            raise InputError(f"{pulsar} was not fitted: {rows[0]['reason']}")
        if fitted[1:]:
            raise InputError(f"{pulsar} has several fits: {[row['source'] for row in fitted]}")
        assert self._folder is not None
        return fitted[0], self._folder / fitted[0]["folder"]

    @classmethod
    def of(
        cls,
        entries: Iterable[tuple[str, str, str, Row, Row]],
        settings: dict[str, Any],
        notes: list[str],
        folder: Path,
    ) -> Self:
        """From each pulsar's name, source, folder name, and records of its fit and comparison."""
        rows = [_row(*entry) for entry in entries]
        rows.sort(key=lambda row: (row["status"] != "ok", -(row["ln_bayes"] or 0), row["source"]))
        counts = {
            "pulsars": len(rows),
            "fitted": sum(row["status"] == "ok" for row in rows),
            "trusted": sum(bool(row["trusted"]) for row in rows),
            "candidates": sum(bool(row["trusted"] and row["candidate"]) for row in rows),
        }
        summary = {"format": FORMAT, "kind": "survey", "version": __version__, "counts": counts}
        return cls(summary | {"settings": settings, "warnings": notes, "rows": rows}, folder)

    def tables(self) -> dict[str, bytes]:
        rows = (row | {"warnings": " | ".join(row["warnings"])} for row in self.rows)
        limits = (row | limit for row in self.rows for limit in row["limits"])
        return {
            CATALOG: csv_bytes(COLUMNS, rows),
            LIMITS: csv_bytes(("pulsar", *limit_table.COLUMNS, "source"), limits),
        }

    def verdict(self) -> str:
        pulsars, fitted, trusted, candidates = (
            self._counts[key] for key in ("pulsars", "fitted", "trusted", "candidates")
        )
        noise = self._summary["settings"]["noise"]["kind"]
        return (
            f"Fitted {fitted} of {pulsars}, of which {trusted} can be trusted. A periodic signal "
            f"is detected over {noise} noise alone in {candidates} of those."
        )

    def findings(self) -> list[str]:
        compared = [row for row in self.rows if row["compare_best"]]
        chance = self._counts["trusted"] * math.exp(-DETECTION)
        lines = [
            "A candidate has a periodic signal that the noise model does not explain. That need "
            f"not be precession. If the noise model holds, chance alone gives at most {chance:.2g} "
            "candidates on average."
        ]
        if compared:
            names = [row["compare_decision"] for row in compared]
            tally = ", ".join(f"{name} ({names.count(name)})" for name in sorted(set(names)))
            lines.append(f"The comparison of hypotheses decides: {tally}.")
        if limited := [row for row in self.rows if row["limits"]]:
            useful = sum(any(each["wobble_informative"] for each in r["limits"]) for r in limited)
            lines.append(
                "The upper limit on the wobble improves on the prior's own, at some period, for "
                f"{useful} of the {len(limited)} with no detection."
            )
        return lines


def decision_of(row: Row) -> str:
    """What the comparison says of a candidate, in a few words."""
    decision, best = row["compare_decision"], row["compare_best"]
    if not decision:
        return ""
    if not row["compare_trusted"]:
        return f"not trusted ({best} leads)"
    return decision if decision == best else f"{decision} ({best} leads)"


def _row(pulsar: str, source: str, folder: str, fit: Row, comparison: Row) -> Row:
    row: Row = dict.fromkeys(COLUMNS) | {"pulsar": pulsar, "source": source}
    row |= {"warnings": [], "limits": [], "seconds": None, "compare_seconds": None}
    if "row" not in fit:
        return row | {"status": "failed", "reason": fit["failure"]}
    row |= fit["row"] | {"status": "ok", "folder": f"{PULSARS}/{folder}"}
    if limits := row["limits"]:
        values = [each["wobble_limit"] for each in limits]
        row["wobble_limit"] = None if None in values else max(values)
        row["wobble_prior_limit"] = limits[0]["wobble_prior_limit"]
    if "row" in comparison:
        row |= comparison["row"] | {"compare_folder": f"{COMPARISONS}/{folder}"}
    elif comparison:
        row["compare_verdict"] = f"The comparison failed: {comparison['failure']}"
    return row
