"""Which par file goes with a data file. No pair is made of two that name different pulsars."""

import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from polhode.data.par_file import ParFile
from polhode.errors import InputError
from polhode.survey.designation import designation, named_by_path


class Pairing:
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
        if data.parent in self._in_folder:
            beside = [par for par in alike if par.parent == data.parent]
            return twins(data, beside) or beside
        near = [par for par in alike if par.parent.parent in (data.parent, data.parent.parent)]
        # Far apart, only a pulsar's name shows that two files belong together.
        if designation(_head(data)):
            pars = near or alike
        else:
            pars = [par for par in near if par.parent.name.lower() in ("par", "pars")]
            pars = [par for par in pars if self._agree(data, par)]
        return twins(data, pars) or pars

    def by_folder(self, data: Path, locked: set[Path], company: int) -> list[Path]:
        """The par files of a folder that holds one pulsar."""
        pars = self._in_folder.get(data.parent, [])
        own = data.parent != self._root and designation(data.parent.name)
        if not (own or (company == 1 and not locked & set(pars))):
            return []
        return pars if all(self._agree(data, par) for par in pars) else []

    def _agree(self, data: Path, par: Path) -> bool:
        if not (wanted := named_by_path(data, self._root)):
            return True
        # A folder's name may lack the letter that tells two pulsars apart, so it comes last.
        if not designation(par.stem) and (inside := designation(name_in(par))):
            return wanted.is_near(inside)
        found = named_by_path(par, self._root)
        return not found or wanted.may_be(found)


def name_in(par: Path) -> str:
    """The pulsar's name in a par file, or nothing if there is none or the file cannot be read."""
    with suppress(InputError):
        return ParFile.read(par).pulsar_name
    return ""


def twins(data: Path, pars: list[Path]) -> list[Path]:
    return [par for par in pars if par.stem.lower() == data.stem.lower()]


def _head(path: Path) -> str:
    """B1855+09 of B1855+09_9yr.gls.par. Without a pulsar's name, all before the first dot."""
    word = re.split(r"[._ ]", path.stem)[0]
    return (word if designation(word) else path.stem.split(".")[0]).lower()
