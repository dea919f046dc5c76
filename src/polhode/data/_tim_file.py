"""Arrival times in the tempo2, Princeton and Parkes formats.

PINT's own parser names no line in its errors and passes over lines that it does not recognise.
The tests hold this one to it on the files that both read.
"""

import math
import re
from dataclasses import dataclass

from polhode._errors import InputError
from polhode.data._text import listed, parse_number, quoted

_SETTINGS = {
    "EFAC": 1.0,
    "EQUAD": 0.0,
    "EMIN": 0.0,
    "EMAX": math.inf,
    "FMIN": 0.0,
    "FMAX": math.inf,
    "TIME": 0.0,
    "PHASE": 0.0,
}
_WITHOUT_EFFECT = {"FORMAT", "MODE", "TRACK", "PHA1", "PHA2", "SEARCH", "NICE"}
_NUMERIC_FLAGS = ("pn", "pnadd", "padd", "phase", "to", "addsat")
_COMMENT = re.compile(r"\s*(#|[Cc]{1,2}(\s|$))")
_FLAG = re.compile(r"-+([A-Za-z_]\S*)")
_MJD = re.compile(r"(\d{1,7})(\.\d*)?", re.ASCII)
# The span of the DE421 ephemeris ends in 2053; no pulsar was timed before 1967.
_FIRST_MJD, _LAST_MJD = 39126, 71000
PRINCETON_ZERO = 39126  # the MJD that old dates in this format count from


@dataclass(frozen=True)
class Arrival:
    """One arrival time: MJD as day and fraction, frequency in MHz, error in microseconds."""

    where: str
    day: int
    fraction: float
    frequency: float
    error: float
    site: str
    flags: dict[str, str]


def parse_arrivals(lines: list[tuple[str, str]], name: str) -> tuple[list[Arrival], list[str]]:
    """The arrival times of a tim file with its commands applied, and notes on those left out."""
    settings = dict(_SETTINGS)
    arrivals, cut = [], []
    jumps, info = 0, ""
    for where, line in lines:
        words = line.split()
        if not words or _COMMENT.match(line):
            continue
        words = re.split(r"\s#", line)[0].split()
        command = words[0].upper() if len(words) < 5 else ""
        if command in settings:
            value = _number(" ".join(words[1:2]), command, where)
            settings[command] = value + (settings[command] if command in ("TIME", "PHASE") else 0)
        elif command == "JUMP":
            jumps += 1
        elif command == "INFO":
            info = "".join(words[1:2])
        elif command not in _WITHOUT_EFFECT:
            arrival = _arrival(line, words, where, settings)
            if arrival is None:
                cut.append(where)
                continue
            if jumps % 2:
                arrival.flags["jump"] = arrival.flags["tim_jump"] = str(jumps // 2 + 1)
            if info:
                arrival.flags.setdefault("info", info)
            arrivals.append(arrival)
    if not arrivals:
        raise InputError(f"{name}: found no arrival time")
    return arrivals, [f"EMIN, EMAX, FMIN or FMAX leave out {listed(cut, 3)}"] * bool(cut)


def _arrival(line: str, words: list[str], where: str, settings: dict[str, float]) -> Arrival | None:
    frequency_text, date, error_text, site, flags = _fields(line, words, where)
    match = _MJD.fullmatch(date)
    if not match or not _FIRST_MJD <= int(match[1]) <= _LAST_MJD:
        raise InputError(f"{where}: {quoted(date)} is not an MJD from {_FIRST_MJD} to {_LAST_MJD}")
    infinite = frequency_text.lower() == "inf"
    frequency = 0.0 if infinite else _number(frequency_text, "the frequency", where)
    error = _number(error_text, "the uncertainty", where)
    if frequency < 0 or error < 0:
        raise InputError(f"{where}: the {'uncertainty' if error < 0 else 'frequency'} is negative")
    frequency = frequency or math.inf
    if not settings["EMIN"] <= error <= settings["EMAX"]:
        return None
    if not settings["FMIN"] <= frequency <= settings["FMAX"]:
        return None
    for flag, command in (("to", "TIME"), ("phase", "PHASE")):
        if settings[command]:
            flags[flag] = repr(float(flags.get(flag, 0)) + settings[command])
    error = math.hypot(error * settings["EFAC"], settings["EQUAD"])
    return Arrival(
        where, int(match[1]), float("0" + (match[2] or "")), frequency, error, site, flags
    )


def _fields(line: str, words: list[str], where: str) -> tuple[str, str, str, str, dict[str, str]]:
    """Frequency, date, uncertainty, site and flags. A line's own shape tells its format."""
    princeton = re.match(r"[\w@] ", line) and re.fullmatch(r" *\d{4,5}\.\d+ *", line[24:44])
    parkes = len(line) >= 80 and line[0] == " " and line[41] == "." and line[79] != " "
    free = len(words) >= 5 and _MJD.fullmatch(words[2]) and parse_number(words[1]) is not None
    flagged = len(words) == 5 or (len(words) > 5 and _FLAG.fullmatch(words[5]))
    if parkes and len(line.rstrip()) == 80 and line[78] == " " and not (free and flagged):
        offset = _number(line[55:63].strip() or "0", "the phase offset", where)
        flags = {"padd": repr(offset)} if offset else {}
        return line[25:34].strip(), line[34:55].strip(), line[63:71].strip(), line[79], flags
    # A Princeton line with a DM correction has five words too, but its fifth is no site.
    if princeton and not (
        free and flagged and "." not in words[4] and float(words[2]) > _FIRST_MJD
    ):
        day, fraction = line[24:44].strip().split(".")
        date = f"{int(day) + PRINCETON_ZERO * (int(day) < 40000)}.{fraction}"
        return line[15:24].strip(), date, line[44:53].strip(), line[0], {}
    if len(words) < 5:
        raise InputError(
            f"{where}: {quoted(line.strip())} is neither a command nor an arrival time "
            "(name, frequency, MJD, uncertainty, site)"
        )
    return words[1], words[2], words[3], words[4], _flags(words[5:], where)


def _flags(words: list[str], where: str) -> dict[str, str]:
    flags: dict[str, str] = {}
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if flag := _FLAG.fullmatch(word):
            key = flag[1].lower()
            if key in _NUMERIC_FLAGS:
                value = _number(following, f"-{key}", where)
                following = repr(value + (float(flags.get(key, 0)) if key == "pnadd" else 0))
            if following and not _FLAG.fullmatch(following):
                flags[key] = following
    return flags


def _number(word: str, what: str, where: str) -> float:
    number = parse_number(word)
    if number is None or abs(number) > 1e15:
        raise InputError(f"{where}: {what} is {quoted(word)}, which is not a usable number")
    return number
