"""The timing model's design matrix: every term that may have absorbed part of a signal."""

import re
from typing import Any

import numpy as np

from polhode._units import Array
from polhode.data._residuals import spin_frequency

# A proper motion that the par file lacks is a growing yearly wave, which looks like precession.
_ALWAYS = re.compile(r"F0|F1|RAJ|DECJ|ELONG|ELAT|PM(RA|DEC|ELONG|ELAT)|DM|JUMP\d+|GL(PH|F0|F1)_\d+")
# An orbit that was fitted to earlier data leaves a periodic signal in the later ones.
_WHEN_SET = re.compile(r"F\d+|PX|DM\d+|GL(F2|F0D|TD)_\d+|PB|FB0|A1|T0|TASC|OM|ECC|EPS[12]")


def drop_empty_selections(model: Any, toas: Any) -> list[str]:
    """Remove each JUMP that selects no arrival time, and return notes that say so."""
    dropped = []
    for name in model.get_params_of_type_top("maskParameter"):
        parameter = model[name]
        if name.startswith("JUMP") and parameter.key and not len(parameter.select_toa_mask(toas)):
            dropped.append(" ".join(["JUMP", parameter.key, *map(str, parameter.key_value)]))
            model.remove_param(name)
    if dropped and not model.components["PhaseJump"].params:
        model.remove_component("PhaseJump")
    elif dropped:
        model.setup()
    return [f"ignored {jump}, which selects no arrival time" for jump in dropped]


def _may_have_absorbed_noise(name: str, model: Any) -> bool:
    is_set = model[name].value or name.startswith("F")
    return bool(_ALWAYS.fullmatch(name) or (_WHEN_SET.fullmatch(name) and is_set))


def design_matrix(
    model: Any, toas: Any, flagged_only: bool
) -> tuple[Array, tuple[str, ...], list[str]]:
    """The matrix M with residual = M (true - model values), its columns' names, and notes.

    A column is -(d phase / d parameter) / frequency, in seconds for each of PINT's units of the
    parameter. "Offset", and "TIMJUMP" for the JUMP commands of a tim file, are in seconds.
    """
    noise = set(model.get_params_of_component_type("NoiseComponent"))
    fittable = set(model.fittable_params)
    flagged = [name for name in model.free_params if name not in noise]
    wanted = [
        name
        for name in model.params
        if name in fittable
        and name not in noise
        and model[name].value is not None
        and (name in flagged or (not flagged_only and _may_have_absorbed_noise(name, model)))
    ]
    fixed = [name for name in flagged if name not in fittable and not name.startswith("DMJUMP")]
    if "POSEPOCH" in model.params and model.POSEPOCH.value is None:
        model.POSEPOCH.value = model.PEPOCH.value  # a proper motion's derivative needs an epoch
    original = model.free_params
    model.free_params = wanted
    matrix, names, _ = model.designmatrix(toas, incoffset=False)
    matrix *= (float(model.F0.value) / spin_frequency(model, toas))[:, None]
    model.free_params = [name for name in original if name in fittable]

    columns = {"Offset": np.ones(len(toas))}
    for name, column in zip(names, matrix.T, strict=True):
        if not np.isfinite(column).all():
            fixed.append(name)
        elif column.any():
            columns[name] = column
        else:
            model[name].frozen = True  # PINT's fitters refuse a parameter with no data
    jumps = np.array([flags.get("tim_jump", "") for flags in toas.table["flags"]])
    for label in np.unique(jumps[jumps != ""]):
        columns[f"TIMJUMP{label}"] = (jumps == label).astype(float)
    notes = [f"PINT has no derivative for {', '.join(fixed)}: held fixed"] * bool(fixed)
    return np.column_stack(list(columns.values())), tuple(columns), notes
