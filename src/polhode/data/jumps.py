"""The JUMPs of a par file. PINT cannot select TOAs by name, or by a flag that repeats."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polhode.data.caveats import Caveats
from polhode.data.par_file import ParFile, ParLine
from polhode.data.selection import Mask, Selector
from polhode.data.toa_line import Arrival, usable_number
from polhode.units import Array

JUMP_KEY = re.compile(r"(SAT|F)?JUMP|JUMP\d+")


@dataclass(frozen=True)
class Jump:
    """`seconds` are added to the residuals that are selected, and `site_seconds` to their TOAs."""

    selector: Selector
    seconds: float = 0.0
    site_seconds: float = 0.0
    fitted: bool = True

    @classmethod
    def parse(cls, line: ParLine, where: str) -> "Jump":
        """As in tempo2, a JUMP with no value is zero, and fitted."""
        selector, rest = Selector.split(line, where)
        value = usable_number(rest[0], f"the value of {line.key}", where) if rest else 0.0
        values = (0.0, value) if line.key == "SATJUMP" else (value, 0.0)
        return cls(selector, *values, fitted=not rest or rest[1:2] == ("1",))

    def par_lines(self) -> list[str]:
        lines = [f"JUMP {self.selector} {self.seconds!r} {int(self.fitted)}"]
        return lines + [f"SATJUMP {self.selector} {self.site_seconds!r}"] * bool(self.site_seconds)


def stated_jumps(par: ParFile) -> list[Jump]:
    """One for each selector: tempo2 adds up the lines that share one."""
    jumps: dict[Selector, Jump] = {}
    for line in par.lines:
        if JUMP_KEY.fullmatch(line.key) and line.key != "FJUMP":
            new = Jump.parse(line, par.where(line))
            old = jumps.get(new.selector, Jump(new.selector, fitted=False))
            jumps[new.selector] = replace(
                new,
                seconds=old.seconds + new.seconds,
                site_seconds=old.site_seconds + new.site_seconds,
                fitted=old.fitted or new.fitted,
            )
    return list(jumps.values())


def select_jumps(par: ParFile, arrivals: list[Arrival], caveats: Caveats) -> dict[Jump, Mask]:
    """The JUMPs that select any TOA, with the TOAs that they select."""
    jumps = stated_jumps(par)
    if flag := par.word("FJUMP"):  # a JUMP for every value of the flag but the first
        values = dict.fromkeys(y for one in arrivals for x, y in one.flags if f"-{x}" == flag)
        selectors = [Selector((flag, value)) for value in list(values)[1:]]
        stated = {jump.selector for jump in jumps}
        jumps += [Jump(selector) for selector in selectors if selector not in stated]
    selected = {}
    for jump in jumps:
        if (mask := _mask(jump.selector, arrivals, par, caveats)).any():
            selected[jump] = mask
        else:
            caveats.notes.append(f"ignored JUMP {jump.selector}, which selects no TOA")
    return selected


def _mask(selector: Selector, arrivals: list[Arrival], par: ParFile, caveats: Caveats) -> Mask:
    if par.dialect:
        return selector.mask(arrivals, par.dialect)
    tempo2, pint = (selector.mask(arrivals, dialect) for dialect in ("tempo2", "PINT"))
    if not tempo2.any():
        return pint
    if (tempo2 != pint).any():
        caveats.doubts.append(
            f"{par.name}: JUMP {selector} selects other TOAs in PINT than in tempo2, which was "
            "followed; add the line EPHVER 5 if the file is tempo2's"
        )
    return tempo2


def check_pint_selections(
    model: Any, toas: Any, arrivals: list[Arrival], par: ParFile, caveats: Caveats
) -> None:
    """FDJUMP and FDJUMPDM are left to PINT, so a doubt says where it selects other TOAs."""
    for name in model.params:
        if re.fullmatch(r"(FD\d+JUMP|FDJUMPDM)\d+", name) and model[name].key:
            line = ParFile.parse(model[name].as_parfile_line().encode(), par.name).lines[0]
            selector, _ = Selector.split(line, par.name)
            meant = np.flatnonzero(_mask(selector, arrivals, par, caveats))
            if set(meant) != set(model[name].select_toa_mask(toas)):
                caveats.doubts.append(
                    f"{par.name}: {line.key} {selector} selects other TOAs here than in tempo2"
                )


def summed(jumps: dict[Jump, Mask], field: str, count: int) -> Array:
    """Each TOA's total of the JUMPs' `seconds` or `site_seconds`."""
    return sum((getattr(jump, field) * mask for jump, mask in jumps.items()), np.zeros(count))
