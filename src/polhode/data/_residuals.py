"""Timing residuals, with every turn of the pulsar accounted for."""

from typing import Any

import astropy.units as u
import numpy as np

from polhode._errors import InputError
from polhode._units import Array
from polhode.data._par_file import ParFile
from polhode.data._text import listed

# These describe timing noise, of which a precession signal is part.
_WHITENING = ("Wave", "WaveX", "IFunc")
_SAFE_TURNS = 0.4
_MOST_MISCOUNTED = 1e-3


def timing_residuals(
    model: Any, toas: Any, error: Array, par: ParFile, places: list[str]
) -> tuple[Array, list[str]]:
    """Residuals in seconds, positive when late, and notes. Whitening terms leave the model."""
    phase = _phase(model, toas)
    if not np.isfinite(phase).all():
        raise InputError(f"{par.name}: the timing model gives no finite phase")
    pulses = _stated_pulses(toas, par, places)
    if pulses is None:
        pulses = _nearest_pulses(phase, toas, places)
    notes = []
    for component in _WHITENING:
        if component in model.components:
            model.remove_component(component)
            phase = _phase(model, toas)
            notes.append(f"ignored the {component} terms of {par.name}, which could hide a signal")
    turns = phase - pulses
    _refuse_another_pulsar(turns, pulses, par)
    notes += _stray_turns(turns, toas, places)
    turns -= np.average(turns, weights=error**-2)
    return np.asarray(turns / spin_frequency(model, toas), dtype=float), notes


def _refuse_another_pulsar(turns: Any, pulses: Any, par: ParFile) -> None:
    """Pulse numbers give residuals under any model, however wrong."""
    # Between quartiles, so that a few wrong numbers get their own warning.
    missed, counted = (np.ptp(np.quantile(x.astype(float), [0.25, 0.75])) for x in (turns, pulses))
    if missed > _MOST_MISCOUNTED * counted + 1e3:
        raise InputError(
            f"{par.name}: it miscounts the numbered pulses by {missed:.2g} turns; "
            "is it the par file of this pulsar?"
        )


def spin_frequency(model: Any, toas: Any) -> Array:
    """The spin frequency at each arrival time, in Hz."""
    no_delay = np.zeros(len(toas)) * u.s
    return -np.asarray(model.d_spindown_phase_d_delay(toas, no_delay).value, dtype=float)


def _flag(toas: Any, name: str, default: float = 0.0) -> Array:
    return np.array([float(flags.get(name, default)) for flags in toas.table["flags"]])


def _phase(model: Any, toas: Any) -> Any:
    """The model's phase in turns, in extended precision. Its zero is arbitrary."""
    phase = model.phase(toas, abs_phase=False)
    added = np.asarray(toas.table["delta_pulse_number"])
    return phase.int.value.astype(np.longdouble) + phase.frac.value + added


def _stated_pulses(toas: Any, par: ParFile, places: list[str]) -> Array | None:
    if "pulse_number" in toas.table.colnames:
        pulses = np.array(toas.table["pulse_number"], dtype=float)
    else:
        pulses = _flag(toas, "pn", np.nan)
    absent = np.isnan(pulses)
    if absent.all() or par.word("TRACK") == "0" or (absent.any() and par.word("TRACK") != "-2"):
        return None
    if absent.any():
        raise InputError(
            f"{places[int(np.argmax(absent))]}: no pulse number (-pn), which TRACK -2 needs"
        )
    # As in tempo2, -pnadd holds for its own arrival time and all that follow.
    order = np.argsort(toas.table["tdbld"], kind="stable")
    pulses[order] += np.cumsum(_flag(toas, "pnadd")[order])
    return pulses


def _stray_turns(turns: Any, toas: Any, places: list[str]) -> list[str]:
    """A note on residuals that stand whole turns from two neighbours which agree."""
    order = np.argsort(toas.table["tdbld"], kind="stable")
    steps = np.diff(turns[order])
    apart = (np.abs(steps[1:]) > 0.5) & (np.abs(steps[1:] + steps[:-1]) < 0.25)
    stray = order[1:-1][apart & (np.abs(steps - np.round(steps))[1:] < 0.1)]
    if 2 * len(stray) <= apart.sum():  # a wrong DM or JUMP, which meets a whole turn by chance
        return []
    where = listed([places[row] for row in stray], 3)
    return [f"{where}: a turn or more from its neighbours; check its pulse number"] * bool(where)


def _nearest_pulses(phase: Any, toas: Any, places: list[str]) -> Any:
    """The nearest pulse to each arrival time, if that leaves no doubt about a turn."""
    centre = np.angle(np.exp(2j * np.pi * (phase % 1).astype(float)).sum()) / (2 * np.pi)
    pulses = np.round(phase - centre)
    turns = (phase - centre - pulses).astype(float)
    order = np.argsort(toas.table["tdbld"], kind="stable")
    steps = np.abs(np.diff(turns[order], prepend=turns[order[0]]))
    unsure = order[(np.abs(turns[order]) > _SAFE_TURNS) | (steps > 0.5)]
    if unsure.size:
        raise InputError(
            f"{places[unsure[0]]}: the residuals come near half a turn and there are no pulse "
            "numbers, so phase connection is not assured; add -pn flags and TRACK -2"
        )
    return pulses
