"""Positions in the solar system, from a JPL kernel that PINT's and astropy's settings never see."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from astropy.utils.data import download_file
from jplephem.spk import SPK
from pint.solar_system_ephemerides import ephemeris_mirrors

from polhode.data.downloads import cached_file
from polhode.errors import InputError
from polhode.units import DAY, Array

# The NAIF codes that lead from the barycentre to each body.
_CHAINS = {
    "sun": [(0, 10)],
    "venus": [(0, 2)],
    "earth": [(0, 3), (3, 399)],
    "jupiter": [(0, 5)],
    "saturn": [(0, 6)],
    "uranus": [(0, 7)],
    "neptune": [(0, 8)],
}


@dataclass(frozen=True)
class Ephemeris:
    name: str = "DE421"
    # The package's own function for this path warns when its unrelated IERS file is old.
    path: Path = Path(str(files("skyfield_data") / "data/de421.bsp"))

    @classmethod
    def find(cls, wanted: str, folders: list[Path], download: bool) -> "Ephemeris":
        """The par file's ephemeris if it is local, cached or may be downloaded; else DE421."""
        name = wanted.lower()
        if name == "de421" or not (name.isalnum() and name.startswith("de")):
            return cls()
        paths = [folder / f"{stem}.bsp" for folder in folders for stem in (name, name.upper())]
        path = next((path for path in paths if path.is_file()), None) or cached_file(f"{name}.bsp")
        if path is None and download:
            urls = [f"{mirror}{name}.bsp" for mirror in ephemeris_mirrors]
            with suppress(OSError, ValueError):
                path = Path(download_file(urls[0], cache=True, sources=urls, show_progress=False))
        return cls(name.upper(), path) if path else cls()

    def states(self, bodies: list[str], jd: Array, fraction: Array) -> dict[str, Array]:
        """Each body's barycentric position in km and velocity in km/s, as (2, dates, 3)."""
        try:
            with SPK.open(self.path) as kernel:
                states = {
                    body: np.sum(
                        [kernel[x].compute_and_differentiate(jd, fraction) for x in _CHAINS[body]],
                        axis=0,
                    )
                    for body in bodies
                }
        except (OSError, ValueError, KeyError, TypeError, struct.error) as error:
            raise InputError(
                f"{self.path}: not a whole JPL ephemeris that covers the dates of the TOAs"
            ) from error
        return {body: np.stack([state[0].T, state[1].T / DAY]) for body, state in states.items()}
