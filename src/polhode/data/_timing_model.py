"""A par file as observatories write it, made into a timing model that PINT accepts."""

import re
from dataclasses import replace
from functools import cache
from io import StringIO
from typing import Any

import numpy as np
from pint.exceptions import UnknownParameter
from pint.models.model_builder import ModelBuilder
from pint.models.timing_model import DEFAULT_ORDER, AllComponents, ignore_prefix

from polhode._errors import InputError
from polhode.data._par_file import ParFile, ParLine
from polhode.data._text import listed, parse_number, quoted

_PRECESSION = re.compile(r"PREC_?[A-Z0-9_]+")
# Records of the last fit, and switches that change nothing here.
_BOOKKEEPING = re.compile(
    r"TRES|NTOA|CHI2R?|NITS|MODE|WEIGHT|EPHVER|UNITS|IBOOT|NPRNT|DMDATA|DMRES|TIMEEPH|T2CMETHOD"
    r"|DILATEFREQ|PLANET_SHAPIRO2|DM_SERIES|EPH_FILE|EOP_FILE|CLK_CORR_CHAIN|JUMPS?_.*|RM"
)
_NOISE = re.compile(r"(TN|T2E|RN|DME|DMJ|PL(?!ANET))\w*|EFAC|EQUAD|ECORR")
_SECOND_ORBIT = re.compile(r"(PB|A1|T0|TASC|OM|ECC|E|EPS1|EPS2)_\d+")
# tempo2 writes some of these twice, and takes the last.
_SWITCHES = {"NE_SW", "PSR", "EPHEM", "CLOCK", "TRACK", "START", "FINISH", "PLANET_SHAPIRO"}
_SWITCHES |= {"CORRECT_TROPOSPHERE", "TZRMJD", "TZRSITE", "TZRFRQ", "INFO"}


@cache
def _components() -> AllComponents:
    return AllComponents()


def build_model(par: ParFile) -> tuple[Any, list[str], list[str]]:
    """The PINT model in TDB, with notes and doubts about the lines that it goes without."""
    lines, notes, doubts = _usable_lines(par)
    try:
        try:
            model = _load(lines, par)
        except Exception:
            # The fit has its own noise model, so one that PINT rejects is no obstacle.
            quiet = [line for line in lines if not _NOISE.fullmatch(line.key)]
            if quiet == lines:
                raise
            model = _load(quiet, par)
    except Exception as error:  # PINT raises many kinds, AssertionError among them
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        words = set(re.findall(r"[\w.+:-]*\w", cause))
        blamed = [line for line in lines if line.words[0] in words and line.words[0] != "0"]
        blamed = blamed or [line for line in lines if line.key in words]
        where = par.where(blamed[0]) if blamed else par.name
        raise InputError(f"{where}: PINT cannot use this timing model: {cause}") from None
    return model, notes, doubts


def _load(lines: list[ParLine], par: ParFile) -> Any:
    text = "\n".join([*map(str, lines), f"UNITS {'TCB' if par.is_tcb else 'TDB'}"])
    return in_fixed_order(
        ModelBuilder()(StringIO(text), allow_name_mixing=True, allow_tcb=True, allow_T2=True)
    )


def in_fixed_order(model: Any) -> Any:
    """Sort the components that PINT takes from a set, whose order differs between processes.

    The columns of the design follow it, and so would the rounding and the draws of a seeded fit.
    """
    ranks = {category: rank for rank, category in enumerate(DEFAULT_ORDER)}
    model.component_types.sort()
    for kind in model.component_types:
        getattr(model, f"{kind}_list").sort(
            key=lambda each: (ranks.get(each.category, len(ranks)), type(each).__name__)
        )
    return model


def _usable_lines(par: ParFile) -> tuple[list[ParLine], list[str], list[str]]:
    kept: dict[Any, ParLine] = {}
    unknown, flagged, notes, doubts = [], [], [], []
    if par.word("UNITS").upper() not in ("", "TDB", "TCB", "SI"):
        raise InputError(f"{par.name}: UNITS must be TDB or TCB, not {quoted(par.word('UNITS'))}")
    for line in _with_frequency(par):
        if _PRECESSION.fullmatch(line.key):
            notes.append(f"ignored the precession in {par.name}, so it stays in the residuals")
            continue
        if _BOOKKEEPING.fullmatch(line.key) or line.key.startswith(tuple(ignore_prefix)):
            continue
        name = _pint_name(line.key)
        if name is None or _SECOND_ORBIT.fullmatch(line.key):
            _refuse_missing_model(line, par)
            if line.words[1:2] == ("1",) and not _NOISE.fullmatch(line.key):
                doubts.append(f"{par.where(line)}: PINT lacks {line.key}, a fitted parameter")
            elif not _NOISE.fullmatch(line.key):
                unknown.append(line.key)
            continue
        if name in ("START", "FINISH", "TZRMJD", "PEPOCH", "POSEPOCH", "DMEPOCH"):
            if line.words[1:2] == ("1",):
                flagged.append(name)
            line = replace(line, words=line.words[:1])
        if name in _components().repeatable_param:
            kept[name, line.words] = line
            continue
        earlier = kept.get(name)
        if earlier and name not in _SWITCHES and not _same_value(earlier, line):
            raise InputError(
                f"{par.where(line)}: {line.key} has another value on line {earlier.number}"
            )
        kept[name] = line
    if flagged:
        notes.append(f"ignored the fit flag on {' and '.join(flagged)}")
    if unknown:
        notes.append(f"ignored lines of {par.name} that PINT does not know: {listed(unknown)}")
    return list(kept.values()), list(dict.fromkeys(notes)), doubts


def _pint_name(key: str) -> str | None:
    if re.fullmatch(r"FDJUMP\d+", key):
        key = f"FD{key[6:]}JUMP"
    try:
        return str(_components().alias_to_pint_param(key)[0])
    except (UnknownParameter, ValueError):
        return None


def _same_value(one: ParLine, other: ParLine) -> bool:
    first, second = one.words[0], other.words[0]
    return first == second or parse_number(first) == (parse_number(second) or first)


def _refuse_missing_model(line: ParLine, par: ParFile) -> None:
    if _SECOND_ORBIT.fullmatch(line.key):
        raise InputError(
            f"{par.where(line)}: PINT lacks the {par.word('BINARY') or 'T2'} binary model with "
            f"more than one companion ({line.key}); take out the lines of the further orbits"
        )
    if line.key.startswith(("GL", "EXP")) and parse_number(line.words[0]):
        raise InputError(f"{par.where(line)}: PINT lacks the glitch or dip term {line.key}")


def _with_frequency(par: ParFile) -> list[ParLine]:
    """The lines with F0 and F1, which PINT needs, where the file has P0 and P1 or no F1."""
    period, derivative = par.spin()
    lines = [line for line in par.lines if line.key not in ("P0", "P", "P1", "PDOT")]
    lines = [replace(line, key="F0") if line.key == "F" else line for line in lines]
    if not par.number("F0", "F"):
        exact = np.longdouble(par.word("P0", "P").lower().replace("d", "e"))
        lines.append(ParLine(1, "F0", (str(1 / exact),)))
        period = float(exact)
    if not par.word("F1"):
        lines.append(ParLine(1, "F1", (repr(-derivative / period**2 + 0.0),)))
    return lines
