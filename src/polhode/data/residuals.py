"""Timing residuals, with the corrections that TOA flags and JUMPs ask for."""

from typing import Any

import astropy.units as u
import numpy as np
from pint import DMconst

from polhode.data.caveats import Caveats
from polhode.data.par_file import ParFile
from polhode.data.pulse_numbers import pulse_numbers
from polhode.data.toa_line import Arrival
from polhode.errors import InputError
from polhode.units import Array

# These describe timing noise, of which a precession signal is part.
_WHITENING = ("Wave", "WaveX", "IFunc")


def timing_residuals(
    model: Any,
    toas: Any,
    arrivals: list[Arrival],
    jump_seconds: Array,
    par: ParFile,
    caveats: Caveats,
) -> Array:
    """Residuals in seconds, positive when late. Whitening terms leave the model."""
    frequency = float(model.F0.value)
    added = _flagged_turns(toas, arrivals, frequency, par, caveats) + frequency * jump_seconds
    phase = _phase(model, toas) + added
    if not np.isfinite(phase).all():
        raise InputError(f"{par.name}: the timing model gives no finite phase")
    pulses = pulse_numbers(phase, arrivals, par, frequency, caveats)
    for component in _WHITENING:
        if component in model.components:
            model.remove_component(component)
            phase = _phase(model, toas) + added
            caveats.notes.append(
                f"ignored the {component} terms of {par.name}, which could hide a signal"
            )
    turns = phase - pulses
    turns -= np.average(turns, weights=[arrival.error**-2 for arrival in arrivals])
    # A pulse that is late by dt gains f(t) dt turns, so dividing by f(t) returns the delay itself:
    # the quantity that the errors, the noise and every signal are stated in. tempo2 divides by F0,
    # which scales all three by f(t) / F0 and makes them depend on PEPOCH. The design's columns are
    # divided by the same f(t), so the model stays exactly linear in its phase terms.
    return np.asarray(turns / spin_frequency(model, toas), dtype=float)


def spin_frequency(model: Any, toas: Any) -> Array:
    """The spin frequency at each TOA, in Hz."""
    no_delay = np.zeros(len(toas)) * u.s
    return -np.asarray(model.d_spindown_phase_d_delay(toas, no_delay).value, dtype=float)


def remove_flagged_dispersion(model: Any, toas: Any, arrivals: list[Arrival]) -> None:
    """Move each TOA by the delay of its -dmo, which adds to the DM, and -dm, which replaces it."""
    change = np.array([arrival.total("dmo") for arrival in arrivals])
    own = np.array([arrival.last("dm") for arrival in arrivals])
    if not np.isnan(own).all():
        stated = float(model.DM.value or 0) if "DM" in model.params else 0.0
        if "DispersionDMX" in model.components:
            stated += model.dmx_dm(toas).value
        change = change + np.nan_to_num(own - stated)
    if change.any():
        radio = getattr(model, "barycentric_radio_freq", lambda toas: toas.get_freqs())(toas)
        toas.table["tdbld"] -= (DMconst * change * (u.pc / u.cm**3) / radio**2).to_value("d")


def _flagged_turns(
    toas: Any, arrivals: list[Arrival], frequency: float, par: ParFile, caveats: Caveats
) -> Array:
    turns = np.array([one.total("padd") + frequency * one.total("radd") for one in arrivals])
    # PINT writes a PHASE command as this flag.
    phase = np.array([one.total("phase") for one in arrivals])
    if phase.any() and par.dialect == "tempo2":
        caveats.notes.append("ignored the -phase flags, as tempo2 does; its flag is -padd")
    else:
        turns += phase
    applied = np.asarray(toas.table["delta_pulse_number"], dtype=float)
    if applied.any():  # the user's own PINT TOAs, whose whole turns are added later
        turns += applied - [round(float(flags.get("phase", 0))) for flags in toas.table["flags"]]
    return turns


def _phase(model: Any, toas: Any) -> Any:
    """The model's phase in turns, in extended precision. Its zero is arbitrary."""
    phase = model.phase(toas, abs_phase=False)
    return phase.int.value.astype(np.longdouble) + phase.frac.value
