"""Jacobi's elliptic functions and Legendre's third integral, with the argument in cycles.

A cycle is 4 K(m). Working in cycles makes the reduction of the argument exact.
"""

import numpy as np
from scipy import special

from polhode.units import Array


def jacobi(cycles: Array, m: Array) -> tuple[Array, Array, Array]:
    """Return sn, cn and dn of 4 K(m) cycles, for 0 <= m < 1.

    SciPy's functions fail beyond K / 2 as m nears 1, so the rest of each quarter comes from
    sn(K - v) = cd v and cn(K - v) = sqrt(1 - m) sd v (DLMF 22.4).
    """
    halves = np.rint(2 * cycles)
    quarters = 4 * cycles - 2 * halves
    far = np.abs(quarters) > 0.5
    argument = np.where(far, 1 - np.abs(quarters), np.abs(quarters)) * special.ellipk(m)
    sn, cn, _, _ = special.ellipj(argument, m)
    dn = np.sqrt(cn**2 + (1 - m) * sn**2)
    modulus = np.sqrt(1 - m)
    sign = 1 - 2 * (halves % 2)
    return (
        np.copysign(np.where(far, cn / dn, sn), quarters) * sign,
        np.where(far, modulus * sn / dn, cn) * sign,
        np.where(far, modulus / dn, dn),
    )


def third_kind(sn: Array | float, cn: Array | float, nu: Array, m: Array) -> Array:
    """Return the integral of du / (1 + nu sn^2) from 0, for |u| <= K (DLMF 19.25.14)."""
    cn2 = cn**2
    dn2 = cn2 + (1 - m) * sn**2
    first = sn * special.elliprf(cn2, dn2, 1.0)
    return first - nu / 3 * sn**3 * special.elliprj(cn2, dn2, 1.0, 1 + nu * sn**2)
