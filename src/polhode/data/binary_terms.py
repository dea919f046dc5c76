"""An orbit as tempo2 reads it, written as one of PINT's binary models."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from pint.models.parameter import funcParameter

from polhode._errors import InputError
from polhode._units import DAY, YEAR_DAYS
from polhode.data._par_file import ParFile, ParLine
from polhode.data._text import quoted
from polhode.data.caveats import Caveats

_SECOND_ORBIT = re.compile(r"(PB|A1|T0|TASC|OM|ECC|E|EPS1|EPS2)_\d+")
_MODELS = ("BT", "BT_piecewise", "DD", "DDGR", "DDH", "DDK", "DDS", "ELL1", "ELL1H", "ELL1k")
_MAS_A_YEAR = math.radians(1 / 3.6e6) / YEAR_DAYS  # in radians a day
# tempo2's own models of these names have no term that PINT's lack.
_SAME_TERMS = ("BT", "DD", "ELL1")


def as_pint_orbit(
    lines: list[ParLine], par: ParFile, components: Any, caveats: Caveats
) -> list[ParLine]:
    """The lines with a binary model that PINT has, and without the terms that it does not use."""
    stated = par.word("BINARY").upper()
    for line in lines:
        if _SECOND_ORBIT.fullmatch(line.key):
            raise InputError(
                f"{par.where(line)}: PINT lacks the {stated or 'T2'} binary model with more than "
                f"one companion ({line.key}); take out the lines of the further orbits"
            )
    if stated == "T2":
        name, lines = _from_t2(lines, par)
    else:
        name = "BT" if stated == "BTX" else {x.upper(): x for x in _MODELS}.get(stated, "")
    models = {each: components.search_binary_components(each) for each in _MODELS}
    orbital = {key for model in models.values() for key in model.aliases_map}
    kept = []
    for line in lines:
        if line.key == "BINARY":
            if not name:
                raise InputError(
                    f"{par.where(line)}: PINT lacks the binary model {quoted(line.words[0])}; "
                    f"it has {', '.join(_MODELS)}"
                )
            kept.append(replace(line, words=(name,)))
        elif line.key not in orbital or (name and _is_free(line.key, models[name])):
            kept.append(line)
        elif line.value:
            unused = stated in _SAME_TERMS or (not name and line.key in ("SINI", "M2"))
            unused |= bool(name) and stated != "T2" and line.key in models[name].aliases_map
            unused |= line.key == "SINI" and name in ("DDK", "DDS", "DDH", "DDGR", "ELL1H")
            cause = f"the {name} binary model does not use" if name else "needs a BINARY line"
            warnings = caveats.notes if unused else caveats.doubts
            warnings.append(f"{par.where(line)}: ignored {line.key}, which {cause}")
    if name == "DDK" and (par.number("PX") or 0) <= 0:
        if par.number("PX"):
            caveats.doubts.append(f"{par.name}: took a negative PX as zero, which DDK needs")
        kept = [*(line for line in kept if line.key != "PX"), ParLine(0, "PX", ("1e-9",))]
    return kept


def _is_free(key: str, model: Any) -> bool:
    """Whether the model has this parameter, and does not derive it from others."""
    name = model.aliases_map.get(key)
    return name is not None and not isinstance(getattr(model, name), funcParameter)


def _from_t2(lines: list[ParLine], par: ParFile) -> tuple[str, list[ParLine]]:
    """T2 takes its form from the parameters that are present."""
    keys = {line.key for line in lines}
    low_eccentricity = keys.isdisjoint(("ECC", "E")) and "TASC" in keys
    if {"KIN", "KOM"} <= keys:
        # T2 measures both angles by the IAU's convention, and DDK by Damour and Taylor's.
        origins = {"KIN": 180, "KOM": 90}
        lines = [
            replace(line, words=(repr(origins[line.key] - line.value), *line.words[1:]))
            if line.key in origins and line.value is not None
            else line
            for line in lines
        ]
        return "DDK", _as_eccentric(lines, par) if low_eccentricity else lines
    if par.word("SINI").upper() == "KIN":
        sine = repr(math.sin(math.radians(par.number("KIN") or 0.0)))
        lines = [replace(line, words=(sine,)) if line.key == "SINI" else line for line in lines]
        lines = [line for line in lines if line.key != "KIN"]
    if low_eccentricity:
        return "ELL1H" if "H3" in keys else "ELL1", lines
    forms = {"MTOT": "DDGR", "SHAPMAX": "DDS", "H3": "DDH"}
    return next((name for key, name in forms.items() if key in keys), "DD"), lines


def _as_eccentric(lines: list[ParLine], par: ParFile) -> list[ParLine]:
    """TASC, EPS1 and EPS2 as T0, ECC and OM: no model of PINT has both them and KIN.

    Secular terms then count from T0, so the elements are carried forward from TASC, with the
    changes that the proper motion makes (Kopeikin 1996).
    """

    def number(*keys: str) -> float:
        return par.number(*keys) or 0.0

    def rate(*keys: str) -> float:
        return number(*keys) * (1e-12 if abs(number(*keys)) > 1e-7 else 1)  # tempo's unit

    angle = math.atan2(number("EPS1"), number("EPS2"))
    period = number("PB") or 1 / (DAY * number("FB0"))
    days = period * angle / (2 * math.pi)
    east = number("PMRA", "PMELONG", "PMLAMBDA") * _MAS_A_YEAR * days
    north = number("PMDEC", "PMELAT", "PMBETA") * _MAS_A_YEAR * days
    tilt, node = math.radians(number("KIN")), math.radians(number("KOM"))
    growth = (east * math.cos(node) - north * math.sin(node)) / math.tan(tilt)
    advance = (east * math.sin(node) + north * math.cos(node)) / math.sin(tilt)
    slowing = rate("PBDOT") * days - number("FB1") * (DAY * period) ** 2 * days
    number("TASC")  # refuses one that is no number
    start = np.longdouble(par.word("TASC").lower().replace("d", "e"))
    values = {
        "T0": start + days * (1 + slowing / period / 2),
        "ECC": math.hypot(number("EPS1"), number("EPS2")) or 1e-12,
        "OM": math.degrees(angle + advance) % 360,
        "A1": number("A1") * (1 + growth) + rate("XDOT", "A1DOT") * DAY * days,
    }
    if slowing:
        values |= (
            {"PB": period + slowing} if number("PB") else {"FB0": 1 / DAY / (period + slowing)}
        )
    old = [line for line in lines if line.key in ("TASC", "EPS1", "EPS2", *values)]
    flag = str(int(any(line.is_fitted for line in old)))
    new = [ParLine(0, key, (str(value), flag)) for key, value in values.items()]
    return [line for line in lines if line not in old] + new
