"""Pulsars' names, such as B1828-11 or J1748-2446ad, as they stand in paths and par files."""

import re
from pathlib import Path
from typing import NamedTuple

_PATTERN = re.compile(r"([BJ]?)(\d{4})([+-]\d{2,4})([A-Z]{1,2}(?![A-Z]))?", re.I)
# The most that the two names of one pulsar differ by, away from the poles.
_MOST_MINUTES, _MOST_DEGREES = 10, 1


class Designation(NamedTuple):
    """`letters` tell apart the pulsars of one cluster or binary."""

    equinox: str
    right_ascension: str
    declination: str
    letters: str

    def __str__(self) -> str:
        return "".join(self)

    def may_be(self, other: "Designation") -> bool:
        """Whether the two can name one pulsar: one is cut short, or one is B and the other J."""
        if self.equinox != other.equinox:
            return self.is_near(other)
        short, long = sorted((self.declination, other.declination), key=len)
        same_place = self.right_ascension == other.right_ascension and long.startswith(short)
        return same_place and self.is_near(other)

    def is_near(self, other: "Designation") -> bool:
        """Whether one could be the other's name after a better position was measured."""
        minutes = (self.minutes() - other.minutes()) % 1440
        degrees = int(self.declination[:3]) - int(other.declination[:3])
        return (
            min(minutes, 1440 - minutes) <= _MOST_MINUTES
            and abs(degrees) <= _MOST_DEGREES
            and len({self.letters.lower(), other.letters.lower()} - {""}) < 2
        )

    def minutes(self) -> int:
        return 60 * int(self.right_ascension[:2]) + int(self.right_ascension[2:])


def designation(text: str) -> Designation | None:
    if not (match := _PATTERN.search(text)):
        return None
    return Designation(match[1].upper(), match[2], match[3], match[4] or "")


def named_by_path(path: Path, root: Path) -> Designation | None:
    """The pulsar in the file's name, or else in that of the nearest folder below `root`."""
    words = (path.stem, *reversed(path.parent.relative_to(root).parts))
    return next(filter(None, map(designation, words)), None)
