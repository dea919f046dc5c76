"""Open a stored result of any kind."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from polhode import atomic
from polhode.analysis.outcomes import Survey, read_outcome
from polhode.errors import InputError
from polhode.results.calibration import Calibration
from polhode.results.campaign import KINDS, stored_summary
from polhode.results.files import ARCHIVE, SUMMARY, marker


def load(path: str | os.PathLike[str]) -> Any:
    """Return the result of any kind that was saved in a folder, or in its posterior.nc."""
    archive = listing = place = Path(path).expanduser()
    if place.is_dir():
        archive, listing = place / ARCHIVE, place / SUMMARY
        with suppress(OSError):  # in a read-only folder the file is whole all the same
            atomic.recover(place)
    if summary := stored_summary(listing):
        try:
            return (Survey if summary["kind"] == "survey" else Calibration)(summary, listing.parent)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{listing}: the stored result is damaged ({error!r})") from None
    for kind in KINDS:
        if (place / marker(kind)).is_file() and not archive.exists():
            raise InputError(f"{place}: the {kind} is unfinished: run its command again to go on")
    return read_outcome(archive)
