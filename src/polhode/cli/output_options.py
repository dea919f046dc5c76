"""The options that say where a result goes, and the run of a command that makes one."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import Parameter

from polhode.cli.fit_options import Request
from polhode.cli.terminal import printable, progress_bar
from polhode.errors import InputError

if TYPE_CHECKING:
    from polhode.analysis.outcomes import Outcome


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

    def run(
        self,
        request: Request,
        kind: "type[Outcome]",
        infer: Callable[..., "Outcome"],
        table: Callable[[dict[str, Any]], str],
    ) -> None:
        """Check the folder, call `infer` as one would `fit`, save, and print."""
        from polhode.results.storage import summary_text

        report = not self.no_report
        if self.out is not None:
            out = self.out.expanduser()
            for name in kind.file_names(request.series, report=report):
                if (out / name).exists() and any(map((out / name).samefile, request.inputs)):
                    raise InputError(f"{out / name} is an input of this run: choose another --out")
            kind.check_folder(
                out, request.series, request.settings(), report=report, force=self.force
            )
        with progress_bar() as progress:
            outcome = infer(request.series, request.model, **request.keywords(), progress=progress)
            if self.out is not None:
                progress("saving", 1.0)
                outcome.save(self.out, report=report, force=self.force)
        summary = outcome.summary()
        for warning in summary["warnings"]:
            print("polhode: warning:", printable(warning), file=sys.stderr)
        print(summary_text(summary) if self.json else table(summary))
        if self.out is not None and not self.json:
            written = self.out / ("report.html" if report else "summary.json")
            print(f"\nWrote {printable(str(written))}")
