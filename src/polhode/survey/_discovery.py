"""Find the pulsars of an archive: each tim file or table, with its par file."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from polhode._errors import InputError
from polhode.data._par_file import ParFile
from polhode.data._text import listed, read_lines
from polhode.data._tim_text import INCLUDE_LINE

MOST_FILES = 1_000_000

_PARS, _TIMS = (".par", ".eph"), (".tim", ".toa", ".toas")
_TABLES = (".csv", ".tsv", ".ecsv")
# Notes and clock files end so too. They are tables only if a par file has their name.
_PERHAPS_TABLES = (".txt", ".dat")
_DESIGNATION = re.compile(r"\d{4}[+-]\d{2,4}")
_RESULT_MARKS = ("posterior.nc", ".polhode-survey", ".polhode-calibration")


@dataclass(frozen=True)
class Target:
    """One row of the catalogue. `source` is its file's path in the archive, and is unique.

    `problem` says why it cannot be fitted, if that is known already.
    """

    name: str
    source: str
    data: Path | None
    par: Path | None
    problem: str = ""

    @property
    def is_tim(self) -> bool:
        return self.data is not None and self.data.suffix.lower() in _TIMS


def find_targets(root: Path) -> tuple[list[Target], list[str]]:
    """The targets in the order of their paths, and notes on the files that were passed over."""
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    notes: list[str] = []
    files = sorted(_walk(root, notes))
    pars, tims, tables, perhaps = (
        [path for path in files if path.suffix.lower() in endings]
        for endings in (_PARS, _TIMS, _TABLES, _PERHAPS_TABLES)
    )
    included = _included(tims)
    pairing = _Pairing(root, pars)
    named = {path: pairing.by_name(path) for path in (*tims, *tables, *perhaps)}
    # A tim file that another includes is a part of that one, unless it has a par file to itself.
    parts = {path for path in tims if path.resolve() in included and not _twin(path, named[path])}
    passed = [path for path in perhaps if not named[path]]
    if len(parts) == len(tims):  # they include each other, which their rows will say
        parts.clear()
    for path in (*parts, *passed):
        del named[path]
    claimed = {par for found in named.values() for par in found}
    neighbours = defaultdict(list)
    for path in named:
        neighbours[path.parent].append(path)
    for path in [path for path, found in named.items() if not found]:
        named[path] = pairing.by_folder(path, claimed, len(neighbours[path.parent]))

    targets = [_target(root, path, found) for path, found in named.items()]
    used = {par for found in named.values() for par in found}
    for par in sorted(set(pars) - used):
        problem = f"{_relative(par, root)}: found no tim file or table of its name: add one"
        targets.append(Target(_name(par, par), _relative(par, root), None, par, problem))
    if not targets:
        raise InputError(f"{root}: found no par file, tim file or table")
    if passed:
        names = listed([_relative(path, root) for path in passed], 5)
        notes.append(f"passed over {names}, for which there is no par file of the same name")
    return sorted(targets, key=lambda target: target.source), notes


def _walk(root: Path, notes: list[str]) -> Iterator[Path]:
    """Every file, through links too, but nothing hidden and no stored result."""

    def unreadable(error: OSError) -> None:
        notes.append(f"passed over {error.filename}: {error.strerror}")

    seen: set[Path] = set()
    count = 0
    for folder, folders, names in os.walk(root, onerror=unreadable, followlinks=True):
        place = Path(folder).resolve()
        if place in seen or (seen and any(mark in names for mark in _RESULT_MARKS)):
            folders.clear()
            continue
        seen.add(place)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if (count := count + len(names)) > MOST_FILES:
            raise InputError(f"{root} holds more than the limit of {MOST_FILES:,} files")
        paths = (Path(folder, name) for name in names if not name.startswith("."))
        # A broken link gets a row. A pipe would hang the reader.
        yield from (path for path in paths if path.is_file() or not path.exists())


def _included(tims: list[Path]) -> set[Path]:
    found = set()
    for tim in tims:
        with suppress(InputError, OSError, ValueError, RuntimeError):  # its own row will say so
            for match in filter(None, map(INCLUDE_LINE.fullmatch, read_lines(tim))):
                found |= {(tim.parent / match[1].strip().strip("\"'")).resolve()} - {tim.resolve()}
    return found


class _Pairing:
    """The par files that may go with a data file. More than one is an ambiguity."""

    def __init__(self, root: Path, pars: list[Path]) -> None:
        self._root = root
        self._in_folder, self._with_head = defaultdict(list), defaultdict(list)
        for par in pars:
            self._in_folder[par.parent].append(par)
            self._with_head[_head(par)].append(par)

    def by_name(self, data: Path) -> list[Path]:
        """The same stem, or else the same first word: beside it, or else in a folder of pars."""
        alike = self._with_head.get(_head(data), [])
        beside = [par for par in alike if par.parent == data.parent]
        # In another folder, only a pulsar's name shows that two files belong together.
        apart = [
            par
            for par in alike
            if data.parent not in self._in_folder
            and (_DESIGNATION.search(_head(data)) or par.parent.name.lower() in ("par", "pars"))
        ]
        near = [par for par in apart if par.parent.parent == data.parent.parent]
        for pars in (beside, near, apart):
            if pars:
                return [par for par in pars if _twin(data, [par])] or pars
        return []

    def by_folder(self, data: Path, claimed: set[Path], company: int) -> list[Path]:
        """The par files of a folder that holds one pulsar."""
        pars = self._in_folder.get(data.parent, [])
        names = {found for path in (data, *pars) for found in _DESIGNATION.findall(path.stem)}
        own = data.parent != self._root and _DESIGNATION.search(data.parent.name)
        if len(names) > 1 or not (own or (company == 1 and not claimed & set(pars))):
            return []
        return pars


def _head(path: Path) -> str:
    """B1855+09 of B1855+09_9yr.gls.par. Without a pulsar's name, all before the first dot."""
    word = re.split(r"[._ ]", path.stem)[0]
    return (word if _DESIGNATION.search(word) else path.stem.split(".")[0]).lower()


def _twin(data: Path, pars: list[Path]) -> bool:
    return any(par.stem.lower() == data.stem.lower() for par in pars)


def _target(root: Path, data: Path, pars: list[Path]) -> Target:
    source = _relative(data, root)
    if len(pars) == 1:
        return Target(_name(pars[0], data), source, data, pars[0])
    if pars:
        names = listed([_relative(par, root) for par in pars], 4)
        problem = f"{source}: {names} could each be its par file: give just one its name"
    else:
        problem = f"{source}: found no par file: put {data.stem}.par beside it"
    return Target(_name(None, data), source, data, None, problem)


def _name(par: Path | None, file: Path) -> str:
    """The name in the par file, or else that of the file or of its folder."""
    with suppress(InputError):
        if par and (name := ParFile.read(par).pulsar_name):
            return name
    in_own_folder = _DESIGNATION.search(file.parent.name) and not _DESIGNATION.search(file.stem)
    return file.parent.name if in_own_folder else file.stem


def _relative(path: Path, root: Path) -> str:
    return path.relative_to(root).as_posix()
