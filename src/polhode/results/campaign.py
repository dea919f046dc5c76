"""What surveys and calibrations share: a summary.json that holds it all."""

import copy
import json
from pathlib import Path
from typing import Any

from polhode.errors import InputError
from polhode.results.archive import FORMAT
from polhode.results.files import SUMMARY

KINDS = ("survey", "calibration")


class Campaign:
    """The outcome of many fits."""

    def __init__(self, summary: dict[str, Any], folder: Path | None = None) -> None:
        self._summary, self._folder = summary, folder

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return copy.deepcopy(self._summary)


def stored_summary(file: Path) -> dict[str, Any] | None:
    """The summary of a survey or a calibration, if the file is one. A newer format is refused."""
    try:
        summary = json.loads(file.read_bytes()) if file.name == SUMMARY else None
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or summary.get("kind") not in KINDS:
        return None
    if not isinstance(summary.get("format"), int):
        raise InputError(f"{file}: the stored result is damaged (it states no format)")
    if summary["format"] > FORMAT:
        raise InputError(
            f"{file}: stored in format {summary['format']}, and this version of polhode reads "
            f"formats up to {FORMAT}: upgrade polhode"
        )
    return summary
