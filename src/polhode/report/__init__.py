"""Figures and pages, drawn from a result alone. Private.

A result of kind KIND is drawn by the module `KIND_page`, which has `Plots` (the class behind
`result.plot`), `FIGURES` (every name that may appear under figures/) and `page(result) -> Page`.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from polhode.results.files import REPORT

if TYPE_CHECKING:
    from polhode.results.outcome import Outcome


def plots(outcome: "Outcome") -> Any:
    """The object whose methods draw the figures of a result."""
    return _module(outcome.kind).Plots(outcome)


def file_names(kind: str) -> list[str]:
    """Every name that `files` may give for this kind of result."""
    figures = _module(kind).FIGURES
    return [REPORT, *(f"figures/{name}.{form}" for name in figures for form in ("png", "pdf"))]


def files(outcome: "Outcome") -> dict[str, bytes]:
    """The report, and each of its figures as PNG and PDF, by their names in a result's folder."""
    from polhode.report.page import render
    from polhode.report.style import export

    page = _module(outcome.kind).page(outcome)
    images = {plate.name: export(plate.draw, ("png", "pdf"), dpi=160) for plate in page.plates}
    text = render(page, {name: forms["png"] for name, forms in images.items()})
    return {REPORT: text.encode(errors="replace")} | {
        f"figures/{name}.{form}": content
        for name, forms in images.items()
        for form, content in forms.items()
    }


def html(outcome: "Outcome") -> str:
    """The report alone at low cost, for surveys."""
    from polhode.report.page import render_briefly

    return render_briefly(_module(outcome.kind).page(outcome))


def notebook_view(outcome: "Outcome") -> str:
    """The verdict, the findings, the warnings and the first table, as a fragment of HTML."""
    from polhode.report.page import render

    return render(_module(outcome.kind).page(outcome), {}, "notebook.html")


def _module(kind: str) -> ModuleType:
    return import_module(f"polhode.report.{kind}_page")
