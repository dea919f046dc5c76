"""Checks of the inputs that the public physics functions share."""

from typing import Any

import numpy as np

from polhode.errors import InputError
from polhode.units import Array, as_array, as_number

_LARGEST = 1e30
# e2 = 25 with lambda = 0.2 means m = 1, though it rounds to a little more.
_ROUNDING = 1e-15


def as_finite(value: Any, unit: str, name: str) -> Array:
    """Return finite numbers in `unit`, from numbers, a Quantity or a Time."""
    array = as_array(value, unit, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def as_dates(mjd: Any) -> Array:
    return as_finite(mjd, "d", "the dates")


def checked_shape(e2: Any, lambda_: Any) -> tuple[float, float]:
    """Return e2 and lambda as plain numbers, refusing impossible ones."""
    shape = as_number(e2, "", "e2"), as_number(lambda_, "", "lambda")
    for name, value in zip(("e2", "lambda"), shape, strict=True):
        if not 0 <= value <= _LARGEST:
            raise InputError(f"{name} must lie from 0 to {_LARGEST:g}, not at {value:g}")
    return shape


def on_separatrix(e2: float, lambda_: float) -> bool:
    return abs(e2 * lambda_**2 - 1) < _ROUNDING


def refuse_separatrix(e2: float, lambda_: float) -> None:
    if on_separatrix(e2, lambda_):
        raise InputError(
            "m = e2 lambda^2 is 1: on the separatrix the motion has no precession period, "
            "and is stated in epsilon (polhode.physics.free_motion)"
        )
