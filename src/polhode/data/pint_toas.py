"""TOAs that the user has loaded with PINT."""

import copy
from typing import Any

import numpy as np

from polhode.data.caveats import Caveats
from polhode.data.toa_line import Arrival, usable_number
from polhode.errors import InputError

_NUMERIC_FLAGS = ("pn", "pnadd", "radd", "dm", "dmo")
_APPLIED_BY_PINT = ("to", "padd", "phase")


def arrivals_of(toas: Any, name: str, caveats: Caveats) -> list[Arrival]:
    """The TOAs in the order of the table, with the flags that PINT has not applied."""
    table = toas.table
    if not len(toas) or not {"tdbld", "ssb_obs_pos"} <= set(table.colnames):
        raise InputError("the TOAs are empty or not barycentred; load them with pint.toa.get_TOAs")
    places = _places(toas, name)
    for where, flags in zip(places, table["flags"], strict=True):
        for key in _NUMERIC_FLAGS:
            usable_number(flags.get(key, "0"), f"-{key}", where)
    pulses = np.array([float(flags.get("pn", "nan")) for flags in table["flags"]])
    if "pulse_number" in table.colnames:
        pulses = np.array(table["pulse_number"], dtype=float)
    order = np.argsort(table["index"], kind="stable")
    pulses[order] += np.cumsum([float(flags.get("pnadd", 0)) for flags in table["flags"][order]])

    molonglo = [float(x.get("clkcorr", 0)) for x in table["flags"][table["obs"] == "most"]]
    if molonglo and np.ptp(molonglo) < 1e-5:
        caveats.doubts.append(
            "these Molonglo TOAs show no correction from mo2gps.clk, which reaches 1.36 s"
        )
    if any("addsat" in flags for flags in table["flags"]):
        caveats.doubts.append("PINT has not applied the -addsat flags; give the tim file instead")
    day, fraction = np.divmod(np.array(table["mjd_float"]), 1)
    frequency = np.nan_to_num(toas.get_freqs().to_value("MHz"), posinf=0.0)
    error = toas.get_errors().to_value("us")
    return [
        Arrival(
            places[row],
            flags.get("name", ""),
            int(day[row]),
            float(fraction[row]),
            float(frequency[row]),
            float(error[row]),
            str(site),
            tuple(item for item in flags.items() if item[0] not in _APPLIED_BY_PINT),
            pulse_number=float(pulses[row]),
            turns=round(float(flags.get("phase", 0))),
        )
        for row, (flags, site) in enumerate(zip(table["flags"], table["obs"], strict=True))
    ]


def copy_of(toas: Any, name: str, arrivals: list[Arrival]) -> Any:
    """The rows of these arrivals, in a table that may be changed."""
    kept = {arrival.where for arrival in arrivals}
    duplicate = copy.copy(toas)
    duplicate.table = toas.table[np.array([place in kept for place in _places(toas, name)])]
    return duplicate


def _places(toas: Any, name: str) -> list[str]:
    return [f"{name}, index {index}" for index in range(len(toas))]
