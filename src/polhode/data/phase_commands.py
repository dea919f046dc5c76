"""PHASE commands, which add whole turns to the residuals of later TOAs."""

from dataclasses import dataclass, replace

import numpy as np

from polhode.data.caveats import Caveats
from polhode.data.par_file import ParFile
from polhode.data.toa_line import Arrival, usable_number
from polhode.units import DAY


@dataclass(frozen=True)
class PhaseCommand:
    """In a tim file it follows `position` TOAs. In a par file it states its `mjd`."""

    where: str
    turns: float
    position: int = 0
    mjd: float | None = None


def par_phase_commands(par: ParFile) -> list[PhaseCommand]:
    commands = []
    for line in par.lines:
        if line.key == "PHASE":
            where = par.where(line)
            turns = usable_number(line.words[0], "PHASE", where)
            mjd = usable_number(" ".join(line.words[1:2]), "the MJD of PHASE", where)
            commands.append(PhaseCommand(where, turns, mjd=mjd))
    return commands


def with_phase_commands(
    arrivals: list[Arrival], commands: list[PhaseCommand], caveats: Caveats
) -> list[Arrival]:
    """tempo2 finds the first line dated after the command, and adds to all that are dated after
    the line before that one. In a sorted file these are the TOAs that follow the command."""
    if not commands:
        return arrivals
    mjd = np.array([arrival.mjd for arrival in arrivals])
    turns = np.zeros(len(mjd), dtype=int)
    for command in commands:
        if command.mjd is None:
            start = mjd[command.position - 1] + 1 / DAY if command.position else 0.0
            meant = np.arange(len(mjd)) >= command.position
        else:
            start, meant = command.mjd, mjd > command.mjd
        later = np.flatnonzero(mjd[1:] > start)
        rows = mjd > (mjd[later[0]] if later.size else np.inf)
        turns += int(command.turns) * rows
        if command.turns % 1:
            caveats.doubts.append(f"{command.where}: as in tempo2, PHASE loses its fraction")
        elif command.turns and (rows != meant).any():
            caveats.doubts.append(
                f"{command.where}: as in tempo2, PHASE changes other TOAs than those that follow "
                "it; sort the TOAs by date, with one before it, or use -pn flags"
            )
    return [
        replace(arrival, turns=arrival.turns + int(added))
        for arrival, added in zip(arrivals, turns, strict=True)
    ]
