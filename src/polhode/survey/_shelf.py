"""The folders of a survey's pulsars. Each holds a record of the key that it was made under.

A folder appears by one rename, so it is whole or absent. One that no longer answers to its key is
moved to superseded/, and comes back if that key does: a mistyped option costs no result.
"""

import hashlib
import json
import re
import shutil
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from polhode import _atomic
from polhode._errors import InputError
from polhode.inference.results._files import COMPARISONS, PULSARS, SUPERSEDED
from polhode.survey._discovery import Target

_RECORD = "record.json"
_LONGEST_NAME = 60


def folder_names(targets: list[Target]) -> dict[str, str]:
    """By source, a name that is safe on any disk and in a link, whatever the pulsar is called."""
    plain = {
        target.source: re.sub(r"[^A-Za-z0-9+_-]|^[+-]", "_", target.name)[:_LONGEST_NAME]
        for target in targets
    }
    uses = Counter(plain[target.source].lower() for target in targets if not target.problem)
    return {
        target.source: name
        if (name := plain[target.source]) == target.name and uses[name.lower()] <= 1
        else f"{name}-{key_of(target.source)[:8]}"
        for target in targets
    }


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Shelf:
    """One of the folders pulsars/ and comparisons/ of the survey in `out`."""

    def __init__(self, out: Path, name: str) -> None:
        assert name in (PULSARS, COMPARISONS)
        self.folder, self._attic = out / name, out / SUPERSEDED / name
        if self._attic.is_symlink():
            raise InputError(f"{self._attic} is a link, and a survey writes only inside its folder")
        for partial in self.folder.glob(f"{_atomic.PARTIAL}-*"):  # left by a kill
            shutil.rmtree(partial, ignore_errors=True)

    def find(self, name: str, key: str) -> dict[str, Any] | None:
        """The record stored under this key, if all its files are still there."""
        for place in (self.folder / name, self._attic / f"{name}-{key[:16]}"):
            record = _record(place)
            if record.get("key") == key and _is_whole(place, record):
                if place.parent == self._attic:
                    self._clear(name)
                    self.folder.mkdir(exist_ok=True)
                    place.rename(self.folder / name)
                return record
        return None

    def put(self, name: str, key: str, record: dict[str, Any], files: dict[str, bytes]) -> None:
        if any(Path(file).name != file or file == ".." for file in files):
            raise InputError(f"a worker sent a file with a path for its name: {sorted(files)}")
        sizes = {file: len(content) for file, content in files.items()}
        text = json.dumps({"key": key, "files": sizes} | record, indent=1, allow_nan=False)
        self._clear(name)
        _atomic.write_folder(self.folder / name, files | {_RECORD: text.encode()})

    def keep_only(self, names: Iterable[str]) -> None:
        """Take away the results that the catalogue no longer lists."""
        for name in {path.parent.name for path in self.folder.glob(f"*/{_RECORD}")} - set(names):
            self._clear(name)

    def _clear(self, name: str) -> None:
        place = self.folder / name
        if not (place.exists() or place.is_symlink()):
            return
        self._attic.mkdir(parents=True, exist_ok=True)
        key = re.sub(r"[^0-9a-f]", "", str(_record(place).get("key", "")))
        aside = self._attic / f"{name}-{key[:16]}"
        while aside.exists() or aside.is_symlink():
            aside = aside.with_name(aside.name + "+")
        place.rename(aside)


def _record(place: Path) -> dict[str, Any]:
    try:
        record = json.loads((place / _RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _is_whole(place: Path, record: dict[str, Any]) -> bool:
    try:
        return all((place / file).stat().st_size == size for file, size in record["files"].items())
    except (OSError, KeyError, AttributeError):
        return False
