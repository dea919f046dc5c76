"""What every kind of result can do: summarise, draw, show and save itself."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from polhode.results import storage
from polhode.results.archive import Archive
from polhode.results.files import ARCHIVE, PAR, SUMMARY

if TYPE_CHECKING:
    from polhode.data._series import Series


class Outcome(ABC):
    """The base of `Result`, `Study` and `Comparison`.

    A new kind names itself in `kind`, takes a line in `storage.KINDS`, and is drawn by the module
    `report/_KIND_page.py`.
    """

    kind: ClassVar[str]
    _tables: ClassVar[tuple[str, ...]] = ()
    series: "Series"

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""

    @property
    def plot(self) -> Any:
        """The figures: each method of `plot` returns a new Matplotlib figure."""
        return _report().plots(self)

    def save(
        self, folder: str | os.PathLike[str], *, report: bool = True, force: bool = False
    ) -> Path:
        """Write summary.json, posterior.nc and, with `report`, report.html and figures/.

        Either all of it is written or none. A folder that holds a result of other data or settings
        is refused unless `force` is set. Files of other names in it are left alone.
        """
        path = Path(folder).expanduser()
        self.check_folder(path, self.series, self.settings(), report=report, force=force)
        files = self.attachments() | (_report().files(self) if report else {})
        storage.write(self, path, files)
        return path

    @classmethod
    def check_folder(
        cls, folder: Path, series: "Series", settings: dict[str, Any], *, report: bool, force: bool
    ) -> None:
        """Refuse now, before the work is done, what `save` would refuse after it."""
        names = cls.file_names(series, report=report)
        storage.check(folder, names, storage.fingerprint(cls.kind, series, settings), force)

    @classmethod
    def file_names(cls, series: "Series", *, report: bool) -> list[str]:
        """Every file that `save` may write."""
        return [
            ARCHIVE,
            SUMMARY,
            *cls._tables,
            *([PAR] if series.par_text else []),
            *(_report().file_names(cls.kind) if report else []),
        ]

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that decides the outcome apart from the data, as JSON."""

    @abstractmethod
    def attachments(self) -> dict[str, bytes]:
        """The files saved beside the summary with or without a report: `_tables` and best.par."""

    @abstractmethod
    def pack(self) -> Archive:
        """Everything that `unpack` needs."""

    @classmethod
    @abstractmethod
    def unpack(cls, archive: Archive) -> Self:
        """The inverse of `pack`."""

    def _repr_html_(self) -> str:
        return str(_report().notebook_view(self))


def _report() -> ModuleType:
    """The layer above, imported only when something is to be drawn."""
    import polhode.report

    return polhode.report
