"""The axisymmetric star from the two harmonics of the data (the 2006 paper, appendix C)."""

import math
from typing import Any, cast

import numpy as np

from polhode.analysis.outcomes import Result
from polhode.errors import InputError
from polhode.noise.linear_terms import LinearTerms
from polhode.physics import invert_axisymmetric
from polhode.physics.harmonics import window_gain
from polhode.physics.timing import DERIVATIVES, PhaseModel, derivative_and_scale
from polhode.units import DAY

_TORQUES = (1.0, 0.5, 0.25)
_SMALLEST_SIGNIFICANCE = 2.0


def invert_harmonics(result: Result) -> dict[str, Any]:
    """Fit two free harmonics at the best period, and solve for the symmetric stars that give them.

    The amplitudes are those of the period residual in ns, with the stride window undone. Their
    errors come from the scatter about the two harmonics. Under red noise the best draw's red noise
    is subtracted first and no errors are given, since they would leave out its uncertainty.
    """
    amplitudes, errors = _harmonics(result)
    first, second = np.abs(amplitudes)
    # a1 sin x - a2 sin 2x, whatever the origin of x, has c2 / c1^2 = -i a2 / a1^2 in Re c e^(inx).
    locked = math.copysign(1, result.model.pulsar.spin_period_derivative) * 1j
    mismatch = np.angle(locked * amplitudes[1] * np.conj(amplitudes[0]) ** 2, deg=True)
    is_white = result.noise.kind == "white"
    inversion: dict[str, Any] = {
        "precession_period": result.best["precession_period"],
        "amplitudes_ns": [float(first), float(second)],
        "amplitude_errors_ns": errors.tolist() if is_white else None,
        "phase_mismatch": float(mismatch),
        "solutions": [],
        "reason": "",
    }
    if not (np.abs(amplitudes) > _SMALLEST_SIGNIFICANCE * errors).all():
        return inversion | {"reason": "the data do not measure both harmonics"}
    for a in _TORQUES:
        try:
            tilts = invert_axisymmetric(
                first,
                second,
                spin_period_derivative=result.model.pulsar.spin_period_derivative,
                precession_period=result.best["precession_period"],
                a=a,
            )
        except InputError as error:
            inversion["reason"] = inversion["reason"] or str(error)
            continue
        inversion["solutions"] += [
            {"a": a, **tilt._asdict(), "swing": tilt.swing} for tilt in tilts
        ]
    return inversion


def _harmonics(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """c_1 and c_2 of the period residual Re sum c_n exp(2 pi i n cycles), and their errors."""
    series, pulsar, best = result.series, result.model.pulsar, result.best
    days = series.mjd - cast(float, result.model.epoch)
    phases = PhaseModel.of(best["precession_period"], 0, best.get("drift", 0), days)
    harmonic, period = np.array([1, 2]), phases.period[0][:, None]
    order, scale = derivative_and_scale(series.observable, pulsar.spin_period)
    period_scale = derivative_and_scale("period", pulsar.spin_period)[1]
    rate = 2j * np.pi * harmonic / (period * DAY)
    waves = np.exp(2j * np.pi * harmonic * phases.cycles[0][:, None])
    waves *= scale / period_scale * rate ** (order - DERIVATIVES["period"])
    if order:
        waves *= window_gain(np.pi * harmonic * result.window / period, order)

    linear = LinearTerms(series, result.noise, pulsar)
    weight = (result.counted / result.fitted_error)[:, None]
    trends = linear.whitened_basis * series.error[:, None]
    design = np.hstack([waves.real, -waves.imag, trends]) * weight
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    data = (linear.data - result.red_noise) * weight[:, 0]
    solver = np.linalg.pinv(design / lengths, rcond=1e-14) / lengths[:, None]
    terms = solver @ data
    scatter = np.linalg.norm(data - design @ terms) / math.sqrt(
        np.count_nonzero(weight) - len(terms)
    )
    variance = scatter**2 * (solver[:4] ** 2).sum(axis=1)
    return terms[:2] + 1j * terms[2:4], np.sqrt((variance[:2] + variance[2:]) / 2)
