"""The index of a survey: its catalogue, sortable by any column, with links to the reports."""

import base64
import hashlib
from typing import Any, NamedTuple
from urllib.parse import quote

from polhode.report.page import templates
from polhode.results.files import REPORT
from polhode.results.survey import Row, SurveyRecord, decision_of
from polhode.results.wording import number

_HEADER = (
    "pulsar",
    "result",
    "ln B",
    "period (days)",
    "hypothesis",
    "wobble limit (deg)",
    "searched (days)",
    "points",
    "notes",
)


class Cell(NamedTuple):
    """Text, the number that it sorts by, the report that it links to, and more text in a fold."""

    text: str = ""
    value: float | None = None
    link: str = ""
    more: tuple[str, ...] = ()


def html(survey: SurveyRecord) -> str:
    """The page. Its one script is allowed by its hash, so no other can run."""
    summary, environment = survey.summary(), templates()
    script = environment.get_template("survey_sort.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    synthetic = any(row["synthetic"] for row in survey.rows)
    text = environment.get_template("survey.html").render(
        title="Precession survey" + (" with synthetic data" if synthetic else ""),
        subtitle=_settings(summary),
        verdict=survey.verdict(),
        findings=survey.findings(),
        warnings=summary["warnings"],
        header=_HEADER,
        reports=summary["settings"]["report"],
        rows=[_cells(row, summary["settings"]["report"]) for row in survey.rows],
        script=script,
        digest=digest,
    )
    return text.encode(errors="replace").decode()  # a file's name may not be valid Unicode


def _settings(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    prior = settings["prior"]
    return (
        f"The {prior['model']} model with a swing below {prior['max_swing']:g}°"
        f"{' and a drifting period' * prior['drift']}, against {settings['noise']['kind']} noise. "
        f"Precision {settings['precision']:g}, seed {settings['seed']}, "
        f"polhode {summary['version']}."
    )


def _cells(row: Row, reports: bool) -> list[Cell]:
    def link(folder: str | None) -> str:
        return f"{quote(folder)}/{REPORT}" if folder and reports else ""

    name = Cell(row["pulsar"], link=link(row["folder"]))
    if row["status"] != "ok":
        return [name, Cell("failed"), *[Cell()] * (len(_HEADER) - 3), Cell(row["reason"])]
    outcome = "candidate" if row["candidate"] else "no detection"
    limit, prior = row["wobble_limit"], row["wobble_prior_limit"]
    return [
        name,
        Cell(outcome if row["trusted"] else "not trusted"),
        Cell(f"{row['ln_bayes']:.2f} ± {row['ln_bayes_error']:.2f}", row["ln_bayes"]),
        Cell(number(row["period"], 4), row["period"]) if row["period"] else Cell(),
        Cell(decision_of(row), link=link(row["compare_folder"])),
        Cell() if limit is None else Cell(f"{number(limit, 2)} (prior {number(prior, 2)})", limit),
        Cell(f"{number(row['period_low'])} to {number(row['period_high'])}", row["period_low"]),
        Cell(str(row["points"]), row["points"]),
        Cell(row["reason"] or row["compare_verdict"] or "", more=(row["source"], *row["warnings"])),
    ]
