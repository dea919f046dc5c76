"""The parts of a report, and their rendering as one self-contained page."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plate:
    """A figure with its file name and caption. Brief reports keep only the `chief` ones."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]
    chief: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of text. With no `header` it is a list of names and values."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and figures."""

    title: str
    parts: Sequence[str | Table | Plate]


@dataclass(frozen=True, kw_only=True)
class Page:
    """A report. All of it is plain text, which the templates escape."""

    title: str
    subtitle: str
    verdict: str
    tone: Literal["found", "neutral", "untrusted"]
    findings: Sequence[str]
    warnings: Sequence[str]
    assumptions: Sequence[str]
    sections: Sequence[Section]

    @property
    def plates(self) -> list[Plate]:
        return [part for each in self.sections for part in each.parts if isinstance(part, Plate)]

    @property
    def tables(self) -> list[Table]:
        return [part for each in self.sections for part in each.parts if isinstance(part, Table)]


def render(page: Page, images: Mapping[str, bytes], template: str = "report.html") -> str:
    """The page with the PNG `images` of its plates inside it. A plate with none is left out."""
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    shown = [
        Section(each.title, [p for p in each.parts if not isinstance(p, Plate) or p.name in images])
        for each in page.sections
    ]
    sections = [section for section in shown if section.parts]
    text = templates().get_template(template).render(page=page, sections=sections, images=encoded)
    return text.encode(errors="replace").decode()  # a file's name may not be valid Unicode


def render_briefly(page: Page) -> str:
    """The page with only its chief figures, at screen resolution."""
    from polhode.report.style import export

    chief = [plate for plate in page.plates if plate.chief]
    return render(page, {each.name: export(each.draw, ("png",), dpi=100)["png"] for each in chief})


@cache
def templates() -> "Environment":
    """The templates. A page of another sort extends base.html."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("polhode.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
