"""tempo2's spin, glitch and dispersion terms, and its defaults, written as PINT needs them."""

import math
import re
from dataclasses import replace

import numpy as np

from polhode.data.caveats import Caveats
from polhode.data.par_file import ParFile, ParLine
from polhode.data.text import listed

_GLITCH_TERM = re.compile(r"GL(EP|PH|F0|F1|F2|F0D[23]?|TD[23]?)_0*(\d+)")
_DIP_TERM = re.compile(r"EXP(EP|PH|TAU|INDEX)_0*(\d+)")
_DMX_TERM = re.compile(r"DMX(|R1|R2)_0*(\d+)")
_SERIES_TERM = re.compile(r"(F|DM|FD)([1-9]\d?)")


def as_pint_terms(lines: list[ParLine], par: ParFile, caveats: Caveats) -> list[ParLine]:
    lines = _with_braking(_with_frequency(lines, par), par)
    if par.word("DM_SERIES").upper().startswith("P"):
        lines = [_as_taylor_term(line) for line in lines]
    lines = _with_dips(_with_glitches(lines, par, caveats), par, caveats)
    return _with_defaults(_with_dmx(lines, par, caveats), par)


def _added(key: str, *words: str) -> ParLine:
    return ParLine(0, key, words)


def _with_frequency(lines: list[ParLine], par: ParFile) -> list[ParLine]:
    """With F0 and F1, where the file has P0 and P1 or no F1."""
    period, derivative = par.spin()
    lines = [line for line in lines if line.key not in ("P0", "P", "P1", "PDOT")]
    lines = [replace(line, key="F0") if line.key == "F" else line for line in lines]
    if not par.number("F0", "F"):
        exact = np.longdouble(par.word("P0", "P").lower().replace("d", "e"))
        lines.append(_added("F0", str(1 / exact)))
        period = float(exact)
    if not par.word("F1"):
        lines.append(_added("F1", repr(-derivative / period**2 + 0.0)))
    return lines


def _with_braking(lines: list[ParLine], par: ParFile) -> list[ParLine]:
    """A braking index n adds n F1^2 / F0 to F2, and n (2n - 1) F1^3 / F0^2 to F3."""
    if (index := par.number("BRAKE")) is None:
        return lines
    f0, f1 = (next(line.value or 0.0 for line in lines if line.key == key) for key in ("F0", "F1"))
    terms = {"F2": index * f1**2 / f0, "F3": index * (2 * index - 1) * f1**3 / f0**2}
    lines = [line for line in lines if line.key not in ("BRAKE", *terms)]
    return lines + [_added(key, repr(term + (par.number(key) or 0))) for key, term in terms.items()]


def _as_taylor_term(line: ParLine) -> ParLine:
    order = re.fullmatch(r"DM(\d\d?)", line.key)
    if not order or line.value is None:
        return line
    return replace(line, words=(repr(line.value * math.factorial(int(order[1]))), *line.words[1:2]))


def _events(
    lines: list[ParLine], pattern: re.Pattern[str], needed: set[str], par: ParFile, caveats: Caveats
) -> tuple[list[ParLine], dict[int, dict[str, ParLine]]]:
    """The other lines, and the terms of each glitch, dip or DMX range that has those `needed`."""
    others = []
    events: dict[int, dict[str, ParLine]] = {}
    for line in lines:
        if term := pattern.fullmatch(line.key):
            terms = events.setdefault(int(term[2]), {})
            if line.value is None or term[1] in terms:
                par.number(line.key)  # refuses a second value, or one that is no number
            terms[term[1]] = line
        else:
            others.append(line)
    whole = {index: terms for index, terms in events.items() if needed <= set(terms)}
    if partial := [x.key for i, terms in events.items() if i not in whole for x in terms.values()]:
        caveats.notes.append(
            f"ignored {listed(partial)} of {par.name}, as tempo2 does: the term is incomplete"
        )
    return others, whole


def _with_glitches(lines: list[ParLine], par: ParFile, caveats: Caveats) -> list[ParLine]:
    """A second or third recovery becomes a further glitch at the same epoch, which is exact."""
    lines, glitches = _events(lines, _GLITCH_TERM, {"EP"}, par, caveats)
    spare = max(glitches, default=0)
    for index, terms in glitches.items():
        epoch = replace(terms.pop("EP"), key=f"GLEP_{index}")
        fixed_epoch = replace(epoch, words=epoch.words[:1])
        # The two are degenerate, and PINT refuses to fit both.
        lines.append(fixed_epoch if "PH" in terms and terms["PH"].is_fitted else epoch)
        for order in ("", "2", "3"):
            step, time = terms.pop(f"F0D{order}", None), terms.pop(f"TD{order}", None)
            if not (time and time.value) or (order and not step):
                if lone := next((line for line in (step, time) if line and line.value), None):
                    caveats.notes.append(
                        f"{par.where(lone)}: ignored {lone.key}, as tempo2 does: a recovery needs "
                        f"both GLF0D{order}_{index} and GLTD{order}_{index}"
                    )
                continue
            own = index
            if order:
                own = spare = spare + 1
                lines.append(replace(fixed_epoch, key=f"GLEP_{own}"))
                caveats.notes.append(
                    f"{par.where(time)}: applied the recovery {time.key} as glitch {own}, at the "
                    f"epoch of glitch {index}"
                )
            lines.append(replace(time, key=f"GLTD_{own}"))
            lines += [replace(step, key=f"GLF0D_{own}")] if step else []
        lines += [replace(line, key=f"GL{term}_{index}") for term, line in terms.items()]
    return lines


def _with_dips(lines: list[ParLine], par: ParFile, caveats: Caveats) -> list[ParLine]:
    lines, dips = _events(lines, _DIP_TERM, {"EP", "TAU"}, par, caveats)
    for index, terms in enumerate(dips.values(), 1):
        terms = {"INDEX": _added("", "-2"), "PH": _added("", "0"), **terms}
        lines += [replace(line, key=f"EXP{term}_{index}") for term, line in terms.items()]
    return lines


def _with_dmx(lines: list[ParLine], par: ParFile, caveats: Caveats) -> list[ParLine]:
    """PINT needs indices of four digits, and a range numbered 1."""
    lines, ranges = _events(lines, _DMX_TERM, {"", "R1", "R2"}, par, caveats)
    for index, terms in ranges.items():
        number = 1 if index == min(ranges) else index
        lines += [replace(line, key=f"DMX{term}_{number:04}") for term, line in terms.items()]
    return lines


def _with_defaults(lines: list[ParLine], par: ParFile) -> list[ParLine]:
    """What tempo2 assumes for a line that is absent, where PINT assumes otherwise or refuses."""
    solar_wind = ("NE_SW", "NE1AU", "SOLARN0")
    keys = {line.key for line in lines}
    defaults: dict[str, str] = {}
    for term in filter(None, map(_SERIES_TERM.fullmatch, sorted(keys))):
        defaults |= {f"{term[1]}{order}": "0" for order in range(1, int(term[2]))}
        if term[1] == "DM" and par.word("PEPOCH"):
            defaults |= {"DM": "0", "DMEPOCH": par.word("PEPOCH")}
    if par.word("IPM") == "0":
        lines = [line for line in lines if line.key not in solar_wind]
    elif par.dialect == "tempo2" and keys.isdisjoint(solar_wind) and par.has_position:
        defaults["NE_SW"] = "9.961" if par.emulates_tempo else "4"
    if par.dialect == "tempo2" and any(re.fullmatch(r"FDJUMP\d+", key) for key in keys):
        defaults["FDJUMPLOG"] = "N" if par.word("FDJUMP_SCALE").upper() == "LINEAR" else "Y"
    return lines + [_added(key, value) for key, value in defaults.items() if key not in keys]
