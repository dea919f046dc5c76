"""Arrival times and their timing model, as a Series of residuals."""

import copy
import hashlib
from typing import Any

import numpy as np

from polhode._errors import InputError
from polhode._units import Array
from polhode.data._clocks import Clocks, search_folders
from polhode.data._design import design_matrix, drop_empty_selections
from polhode.data._offline import offline
from polhode.data._par_file import ParFile
from polhode.data._pulsar import Pulsar
from polhode.data._residuals import timing_residuals
from polhode.data._series import Series
from polhode.data._text import FilePath
from polhode.data._tim_file import parse_arrivals
from polhode.data._tim_text import inlined_lines

_BACKEND_FLAGS = ("group", "sys", "f", "be", "i")


def read_arrivals(
    source: Any, name: str, par: Any, clock_dir: FilePath | None, download: bool, flagged_only: bool
) -> Series:
    """The residuals of `source`, which is the lines of the tim file `name`, or PINT's TOAs."""
    with offline(download):
        par_file = ParFile.read(par)
        try:
            return _series(source, name, par_file, clock_dir, download, flagged_only)
        except InputError:
            raise
        except Exception as error:  # PINT raises many kinds, AssertionError among them
            cause = " ".join(str(error).split())[:300] or type(error).__name__
            raise InputError(
                f"{name}: PINT cannot time it with {par_file.name}: {cause}"
            ) from error


def _series(
    source: Any,
    name: str,
    par: ParFile,
    clock_dir: FilePath | None,
    download: bool,
    flagged_only: bool,
) -> Series:
    from polhode.data._timing_model import build_model
    from polhode.data._toas import build_toas, choose_ephemeris

    model, notes, doubts = build_model(par)
    digest = hashlib.sha256(par.contents + b"flagged only" * flagged_only)
    if isinstance(source, list):
        lines = inlined_lines(source, name)
        arrivals, cuts = parse_arrivals(lines, name)
        clocks = Clocks(search_folders(name, clock_dir), download, par.word("CLK", "CLOCK"))
        wanted = par.word("EPHEM").upper() or "DE421"
        ephemeris = choose_ephemeris(wanted, clocks.folders)
        toas = build_toas(arrivals, clocks, ephemeris, _wants_planets(model))
        places = [arrival.where for arrival in arrivals]
        notes += cuts + clocks.notes + _gone_without(wanted, ephemeris, clocks.missing)
        doubts += clocks.doubts
        digest.update("\n".join(line for _, line in lines).strip().encode())
        for path in clocks.used:
            digest.update(path.read_bytes())
    else:
        toas = _own_copy(source)
        places = [f"{name}, index {index}" for index in range(len(toas))]
        doubts += _uncorrected_molonglo(toas)
        digest.update(np.array(toas.table["tdbld"], dtype=float).tobytes())
    _match_model_to_toas(model, toas)

    notes += drop_empty_selections(model, toas)
    error = _errors(model, toas, par, places)
    residual, whitening = timing_residuals(model, toas, error, par, places)
    design, design_names, fixed = design_matrix(model, toas, flagged_only)
    return Series(
        np.asarray(model.get_barycentric_toas(toas).value, dtype=float),
        residual,
        error,
        "residual",
        pulsar=Pulsar(*par.spin(), par.pulsar_name),
        design=design,
        design_names=design_names,
        backend=_backends(toas),
        source=name,
        digest=digest.hexdigest(),
        par_text=model.as_parfile(include_info=False),
        notes=tuple(dict.fromkeys(notes + whitening + fixed)),
        doubts=tuple(doubts),
        synthetic=isinstance(source, list) and any(x.startswith("C synthetic") for x in source),
    )


def _own_copy(toas: Any) -> Any:
    if not len(toas) or not {"tdbld", "ssb_obs_pos"} <= set(toas.table.colnames):
        raise InputError("the TOAs are empty or not barycentred; load them with pint.toa.get_TOAs")
    # PINT adds columns as it selects rows, but changes none that are there.
    duplicate = copy.copy(toas)
    duplicate.table = toas.table.copy(copy_data=False)
    return duplicate


def _uncorrected_molonglo(toas: Any) -> list[str]:
    flags = toas.table["flags"][toas.table["obs"] == "most"]
    if len(flags) and np.ptp([float(row.get("clkcorr", 0)) for row in flags]) < 1e-5:
        return ["these Molonglo TOAs show no correction from mo2gps.clk, which reaches 1.36 s"]
    return []


def _wants_planets(model: Any) -> bool:
    return "PLANET_SHAPIRO" in model.params and bool(model.PLANET_SHAPIRO.value)


def _match_model_to_toas(model: Any, toas: Any) -> None:
    """Make the model state what the residuals are formed with."""
    model.EPHEM.value = toas.ephem
    if _wants_planets(model) and not toas.planets:
        model.PLANET_SHAPIRO.value = False
    if "TroposphereDelay" in model.components:
        model.remove_component("TroposphereDelay")  # tens of nanoseconds


def _gone_without(wanted: str, ephemeris: str, clock_files: list[str]) -> list[str]:
    missing = [f"the {wanted} ephemeris (used {ephemeris})"] * (wanted != ephemeris)
    missing += [f"the clock files {', '.join(clock_files)}"] * bool(clock_files)
    return [f"went without {' and '.join(missing)}"] * bool(missing)


def _errors(model: Any, toas: Any, par: ParFile, places: list[str]) -> Array:
    """The stated uncertainties in seconds. An EQUAD stands in only for those that are zero."""
    error = np.array(toas.get_errors().to_value("s"), dtype=float)
    if error.all():
        return error
    floor = np.zeros_like(error)
    if (everywhere := par.number("TNGLOBALEQ")) is not None:
        floor += 10**everywhere
    for name in model.params:
        if name.startswith("EQUAD") and model[name].value:
            floor[model[name].select_toa_mask(toas)] = abs(model[name].quantity.to_value("s"))
    error = np.where(error > 0, error, floor)
    if not error.all():
        raise InputError(
            f"{places[int(np.argmin(error))]}: the uncertainty is zero, and no EQUAD covers it"
        )
    return error


def _backends(toas: Any) -> Any:
    return np.array(
        [
            next((flags[key] for key in _BACKEND_FLAGS if key in flags), site)
            for flags, site in zip(toas.table["flags"], toas.table["obs"], strict=True)
        ]
    )
