"""The options that say where a result goes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Parameter

if TYPE_CHECKING:
    pass


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    out: Path | None = None
    "The folder for summary.json, posterior.nc, report.html and figures/."
    force: bool = False
    "Replace a result of other data or settings in that folder."
    no_report: bool = False
    "Write no report.html and no figures."
    json: bool = False
    "Print the summary as JSON in place of the table."
