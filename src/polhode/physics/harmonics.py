"""Periodic functions of a star as Fourier series, and the stride window's gain on each term."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from polhode.physics.elliptic import jacobi
from polhode.physics.rotation import Polhodes
from polhode.units import Array

Complex = NDArray[np.complex128]
Rows = NDArray[np.intp]

_TOLERANCE = 1e-10
_ROUNDING = 4e-16


def resolve(
    function: Callable[[Polhodes, Array, Array, Array], Array], stars: Polhodes, largest_grid: int
) -> Iterator[tuple[Rows, Complex]]:
    """Yield groups of stars with the c_n, n >= 1, of function = mean + Re sum c_n e^(2 pi i n x).

    The grid doubles until the spectrum has died away. Stars that need more points than
    `largest_grid` are left out.
    """
    rows = np.arange(len(stars))
    size = 64
    while rows.size and size <= largest_grid:
        group = stars[rows]
        values = function(group, *_whole_cycle(size, group.m))
        terms = np.fft.rfft(values)[:, 1:-1] * (2 / size)
        floor = _TOLERANCE * np.abs(terms).max(axis=1) + _ROUNDING * np.abs(values).max(axis=1)
        matters = np.abs(terms) > floor[:, None]
        done = ~matters[:, 3 * size // 8 :].any(axis=1)
        if done.any():
            count = np.flatnonzero(matters[done].any(axis=0)).max(initial=-1) + 1
            yield rows[done], terms[done, :count]
        rows, size = rows[~done], 2 * size


def _whole_cycle(size: int, m: Array) -> tuple[Array, Array, Array]:
    """sn, cn and dn at `size` even steps, from their first quarter."""
    sn, cn, dn = jacobi(np.arange(size // 4 + 1) / size, m)
    sn, cn, dn = (
        np.hstack([values, sign * values[:, -2:0:-1]])
        for values, sign in ((sn, 1), (cn, -1), (dn, 1))
    )
    return np.hstack([sn, -sn]), np.hstack([cn, -cn]), np.hstack([dn, dn])


def window_gain(x: Array, derivative: int) -> Array:
    """Return 3 j1(x) / x for a fitted slope (`derivative` 1), or 15 j2(x) / x^2 for a curvature."""
    small = x < 0.3
    series = np.ones_like(x)
    for k in range(5, 0, -1):
        series = 1 - series * x**2 / (2 * k * (2 * (k + derivative) + 1))
    x = np.where(small, 1, x)
    sinc = np.sin(x) / x
    gain = 3 * (sinc - np.cos(x)) / x**2
    return np.where(small, series, gain if derivative == 1 else 15 * (gain - sinc) / x**2)


def add_up(terms: Complex, cycles: Array, window: Array, derivative: int) -> Array:
    """Return Re sum c_n gain_n e^(2 pi i n cycles), for a window whose length is in cycles."""
    smoothed = derivative > 0 and window.any()
    if smoothed and window.shape[1] == 1:
        terms = terms * window_gain(np.pi * window * np.arange(1, terms.shape[1] + 1), derivative)
        smoothed = False
    turn = np.exp(2j * np.pi * (cycles % 1))
    total = np.zeros_like(turn)
    for n in range(terms.shape[1], 0, -1):
        term = terms[:, n - 1 : n]
        total += term * window_gain(np.pi * n * window, derivative) if smoothed else term
        total *= turn
    return total.real
