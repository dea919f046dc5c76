"""What a result that is stored in posterior.nc must provide."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from polhode.data.series import Series
from polhode.results.archive import Archive


class Record(ABC):
    """The numbers of a fit, a study or a comparison. `analysis.outcomes` adds their figures."""

    kind: ClassVar[str]
    tables: ClassVar[tuple[str, ...]] = ()
    series: Series

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that decides the outcome apart from the data, as JSON."""

    @abstractmethod
    def attachments(self) -> dict[str, bytes]:
        """The files saved beside the summary with or without a report: `tables` and best.par."""

    @abstractmethod
    def pack(self) -> Archive:
        """Everything that `unpack` needs."""

    @classmethod
    @abstractmethod
    def unpack(cls, archive: Archive) -> Self:
        """The inverse of `pack`."""
