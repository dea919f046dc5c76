"""Clock corrections from an observatory's time to TT, from the files that can be had."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polhode._errors import InputError
from polhode._units import Array
from polhode.data._text import FilePath, parse_number, quoted, read_lines

_TT_MINUS_TAI = 32.184
# Other observatories' corrections are microseconds.
_LARGE_CORRECTIONS = {"mo2gps.clk": "Molonglo's clock corrections reach 1.36 s"}


def search_folders(tim: FilePath, clock_dir: FilePath | None) -> list[Path]:
    """Where clock files and ephemerides are looked for, in order."""
    if clock_dir is not None and not Path(clock_dir).is_dir():
        raise InputError(f"{clock_dir}: the folder of clock files does not exist")
    folders = [Path(clock_dir)] if clock_dir is not None else []
    folders.append(Path(tim).parent)
    for variable, below in (
        ("PINT_CLOCK_OVERRIDE", ""),
        ("TEMPO2", "clock"),
        ("TEMPO2", "ephemeris"),
        ("TEMPO", "clock"),
    ):
        if os.environ.get(variable):
            folders.append(Path(os.environ[variable], below))
    return folders


@dataclass
class Clocks:
    """Finds and applies clock files, and keeps account of those used and those missing."""

    folders: list[Path]
    download: bool
    timescale: str = ""
    used: list[Path] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def doubts(self) -> list[str]:
        return [
            f"{cause}, and {name} was not found: put it beside the tim file"
            for name, cause in _LARGE_CORRECTIONS.items()
            if name in self.missing
        ]

    def correction(self, site: Any, mjd: Array) -> Array:
        """Seconds to add to times read on the clock of a PINT observatory."""
        total = np.zeros_like(mjd)
        for entry in getattr(site, "clock_files", []):
            name = entry["name"] if isinstance(entry, dict) else entry
            if (table := self._table(name, site.clock_fmt)) is not None:
                total += interpolate(mjd, *table)
                outside = np.count_nonzero((mjd < table[0].min()) | (mjd > table[0].max()))
                if outside and not isinstance(entry, dict):
                    self.notes.append(
                        f"{outside} arrival times lie outside {name}, "
                        f"which covers MJD {table[0].min():.0f} to {table[0].max():.0f}"
                    )
        # GPS time is within tens of nanoseconds of UTC, so this file's absence goes unsaid.
        if site.apply_gps2utc and (table := self._table("gps2utc.clk", "tempo2", needed=False)):
            total += interpolate(mjd, *table)
        version = re.fullmatch(r"TT\((BIPM\d{4})\)", self.timescale.upper())
        if version and site.timescale.lower() != "tdb":
            table = self._table(f"tai2tt_{version[1].lower()}.clk", "tempo2")
            if table is not None:
                total += interpolate(mjd, *table) - _TT_MINUS_TAI
        return total

    def _table(self, name: str, form: str, needed: bool = True) -> tuple[Array, Array] | None:
        path = next((f / name for f in self.folders if (f / name).is_file()), None)
        path = path or self._from_pint(name)
        if path is None:
            if needed and name not in self.missing:
                self.missing.append(name)
            return None
        self.used.append(path)
        mjd, seconds = _read_tempo2(path) if form == "tempo2" else _read_tempo(path)
        # Files often open and close with a made-up row, at MJD 0 or 99999.
        real = (mjd > 0) & (mjd < 99999)
        if not real.any():
            raise InputError(f"{path}: found no clock correction")
        return mjd[real], seconds[real]

    def _from_pint(self, name: str) -> Path | None:
        """From PINT's cache, or from its repository where the network is allowed."""
        from pint.observatory.global_clock_corrections import get_clock_correction_file

        policy = "if_expired" if self.download else "if_missing"
        try:
            return Path(get_clock_correction_file(name, download_policy=policy))
        except (OSError, KeyError, ValueError):
            return None


def interpolate(mjd: Array, dates: Array, seconds: Array) -> Array:
    """Linear interpolation that holds the end values, in a table whose dates may step back.

    Sorting such a table would turn its steps into ramps. So each stretch of rising dates is used
    as written, and where stretches overlap, the one with the closest rows is taken.
    """
    order = np.argsort(dates, kind="stable")
    result = np.interp(mjd, dates[order], seconds[order])
    closest = np.full_like(mjd, np.inf)
    breaks = np.flatnonzero(np.diff(dates) < 0) + 1
    for x, y in zip(np.split(dates, breaks), np.split(seconds, breaks), strict=True):
        after = np.searchsorted(x, mjd, side="right")
        inside = (after > 0) & (after < len(x))
        gap = np.where(inside, x[after % len(x)] - x[after - 1], np.inf)
        result = np.where(gap < closest, np.interp(mjd, x, y), result)
        closest = np.minimum(gap, closest)
    return result


def _read_tempo2(path: Path) -> tuple[Array, Array]:
    rows = []
    for number, line in enumerate(read_lines(path), 1):
        row = [parse_number(word) for word in line.split("#")[0].split()[:2]]
        if row and row[0] is not None:
            if len(row) < 2 or row[1] is None:
                raise InputError(f"{path}, line {number}: {quoted(line)} is no MJD and correction")
            rows.append(row)
    table = np.array(rows, dtype=float).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def _read_tempo(path: Path) -> tuple[Array, Array]:
    from pint.observatory.clock_file import ClockFile

    try:
        clock = ClockFile.read(path, format="tempo")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return clock.time.mjd, clock.clock.to_value("s")
