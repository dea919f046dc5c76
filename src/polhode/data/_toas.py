"""PINT's table of arrival times, built a site at a time.

`pint.toa.get_TOAs` makes several astropy Times for each row, which is most of its cost. This calls
the same routines on whole columns. The table lacks only the `mjd` column, which no delay but the
troposphere's reads. The tests compare the residuals with those of `get_TOAs`.
"""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta
from pint import solar_system_ephemerides
from pint.observatory import Observatory, get_observatory
from pint.toa import TOAs, all_planets

from polhode._errors import InputError
from polhode._units import Array
from polhode.data._clocks import Clocks
from polhode.data._text import quoted
from polhode.data._tim_file import Arrival


def choose_ephemeris(wanted: str, folders: list[Path]) -> str:
    """Load the par file's ephemeris if it is local, cached or may be downloaded; else DE421."""
    name = wanted.lower()
    if name == "de421" or not (name.isalnum() and name.startswith("de")):
        return "DE421"
    paths = [folder / f"{stem}.bsp" for folder in folders for stem in (name, name.upper())]
    path = next((str(path) for path in paths if path.is_file()), None)
    try:
        solar_system_ephemerides.load_kernel(name, path=path)
    except (OSError, ValueError) as error:
        if path:
            raise InputError(f"{path}: not an ephemeris: {error}") from None
        solar_system_ephemerides.load_kernel(
            "de421", path=solar_system_ephemerides.loaded_ephems.pop("de421")
        )
        return "DE421"
    return name.upper()


def build_toas(arrivals: list[Arrival], clocks: Clocks, ephemeris: str, planets: bool) -> TOAs:
    """Clock-corrected TOAs with TDB and the positions of the observatory, in the same order."""
    sites = np.array(_site_names(arrivals))
    day = np.array([arrival.day for arrival in arrivals], dtype=float)
    fraction = np.array([arrival.fraction for arrival in arrivals])
    shift = _sum_of_flags(arrivals, "to", "addsat")
    bodies = ["sun", *all_planets] if planets else ["sun"]
    count = len(arrivals)

    table = Table({"index": np.arange(count), "obs": sites})
    table["mjd_float"] = (day + fraction) * u.d
    table["error"] = [arrival.error for arrival in arrivals] * u.us
    table["freq"] = [arrival.frequency for arrival in arrivals] * u.MHz
    table["flags"] = np.array([{} for _ in arrivals], dtype=object)
    table["delta_pulse_number"] = _sum_of_flags(arrivals, "phase", "padd")
    table["tdbld"] = np.zeros(count, dtype=np.longdouble)
    table["ssb_obs_vel"] = np.zeros((count, 3)) * u.km / u.s
    for column in ("ssb_obs_pos", *(f"obs_{body}_pos" for body in bodies)):
        table[column] = np.zeros((count, 3)) * u.km

    for name in np.unique(sites):
        rows, site = sites == name, get_observatory(name)
        form = "pulsar_mjd" if site.timescale.lower() == "utc" else "mjd"
        time = Time(day[rows], fraction[rows], format=form, scale=site.timescale, precision=9)
        time = Time(time, location=site.earth_location_itrf(time=time))
        seconds = shift[rows] + clocks.correction(site, day[rows] + fraction[rows])
        tdb = site.get_TDBs(time + TimeDelta(seconds * u.s), ephem=ephemeris)
        observer = site.posvel(tdb, ephemeris)
        table["tdbld"][rows] = tdb.mjd_long
        table["ssb_obs_pos"][rows] = observer.pos.T.to_value(u.km)
        table["ssb_obs_vel"][rows] = observer.vel.T.to_value(u.km / u.s)
        for body in bodies:
            position = solar_system_ephemerides.objPosVel_wrt_SSB(body, tdb, ephemeris).pos
            table[f"obs_{body}_pos"][rows] = (position - observer.pos).T.to_value(u.km)

    fraction_tdb = np.asarray(table["tdbld"] - day, dtype=float)
    table["tdb"] = Time(day, fraction_tdb, format="mjd", scale="tdb")
    toas = TOAs(toatable=table)
    toas.ephem, toas.planets = ephemeris, planets
    for flags, arrival in zip(toas.table["flags"], arrivals, strict=True):
        flags.update(arrival.flags)
    return toas


def _sum_of_flags(arrivals: list[Arrival], *names: str) -> Array:
    return np.array([sum(float(a.flags.get(name, 0)) for name in names) for a in arrivals])


def _site_names(arrivals: list[Arrival]) -> list[str]:
    # PINT would look an unknown code up on the network.
    known: dict[str, Any] = Observatory.names_and_aliases()
    names = {code.lower(): name for name, aliases in known.items() for code in (*aliases, name)}
    for arrival in arrivals:
        if arrival.site.lower() not in names:
            raise InputError(f"{arrival.where}: PINT knows no observatory {quoted(arrival.site)}")
    return [names[arrival.site.lower()] for arrival in arrivals]
