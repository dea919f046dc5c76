"""The data, compressed to its inner products with the harmonics of one period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polhode.data.pulsar import Pulsar
from polhode.data.series import Series
from polhode.noise.covariance import Covariance
from polhode.noise.dispersion import dispersion_scale
from polhode.noise.response import observable_factor, window_gain
from polhode.physics.timing import DERIVATIVES
from polhode.simd import kernel
from polhode.units import DAY, Array

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Gram:
    """Inner products under one noise covariance, after the linear terms are projected out.

    Harmonic n of term k is the complex column E[k, n - 1], and a signal is Re(sum c E).
    `data` is <y, E>, `plain` is <E, E> and `conjugate` is <E, conj E>, all bilinear and flat over
    (term, harmonic). A signal that lowers chi-squared by D has the likelihood ratio
    (1 - D / chi2)^(-dof / 2).
    """

    data: Complex
    plain: Complex
    conjugate: Complex
    chi2: float
    dof: float

    @property
    def harmonics(self) -> int:
        return len(self.data) // 2

    def ln_ratio(self, coefficients: Complex) -> Array:
        """ln(L / L_null) for signals with these coefficients, a row each."""
        c = coefficients
        square = ((c @ self.plain) * c + (c @ self.conjugate) * c.conj()).sum(-1).real / 2
        return -self.dof / 2 * np.log1p(-(2 * (c @ self.data).real - square) / self.chi2)

    @cached_property
    def kernel_terms(self) -> tuple[Array, Array]:
        """`data` and the three quadratic forms, with the factors of D0, D1 and D2 taken in."""
        count = self.harmonics
        blocks = np.stack([self.plain, self.conjugate], axis=-1).reshape(2, count, 2, count, 2)
        # The symmetric forms are summed over one triangle.
        triangle = (np.tri(count) - np.eye(count) / 2)[..., None]
        forms = [-triangle * blocks[0, :, 0], -blocks[0, :, 1] / 2, triangle * blocks[1, :, 1]]
        data = self.data.reshape(2, count, 1) * np.array([2.0, 1.0])[:, None, None]
        return data.view(float), np.array(forms).view(float)


@dataclass(frozen=True, eq=False)
class HarmonicBasis:
    """The harmonics of a periodic delay and a periodic torque, as one series observes them.

    Term 0 is a delay in spin periods. Term 1 is a change of the spin-down rate, as a fraction. A
    `chromatic` delay is that at 1400 MHz, and scales as dispersion does.
    """

    series: Series
    pulsar: Pulsar
    epoch: float
    window: float
    chromatic: bool = False

    @cached_property
    def scale(self) -> Array:
        """The factor on the signal at each point."""
        return dispersion_scale(self.series) if self.chromatic else np.ones(len(self.series))

    def columns(self, period: float, drift: float, count: int) -> tuple[Complex, Complex]:
        """Waves with a row a point, and factors that make E of them.

        With a steady period both terms share `count` waves. Under drift each has its own.
        """
        order = DERIVATIVES[self.series.observable]
        elapsed = (self.series.mjd - self.epoch) / period
        cycles = np.log1p(drift * elapsed) / drift if drift else elapsed
        waves = _powers(cycles, self.scale, count)

        n = np.arange(1, count + 1)
        turn, seconds = 2j * np.pi * n, period * DAY
        delay = (np.ones(count), turn, turn * (turn - drift))[order] / seconds**order
        torque = (1 / ((turn + drift) * (turn + 2 * drift)), 1 / (turn + drift), np.ones(count))
        spin, slowing = self.pulsar.spin_period, self.pulsar.spin_period_derivative
        factors = np.concatenate(
            [spin * delay, slowing / spin * torque[order] * seconds ** (2 - order)]
        ) * complex(observable_factor(self.series.observable, self.pulsar))
        if not drift:
            return waves, factors * np.tile(window_gain(order, n * np.pi * self.window / period), 2)
        stretch = (1 + drift * elapsed)[:, None]
        if order and self.window:
            waves *= window_gain(order, n * np.pi * self.window / period / stretch)
        return np.hstack([waves / stretch**order, waves * stretch ** (2 - order)]), factors

    def gram(self, covariance: Covariance, period: float, drift: float, count: int) -> Gram:
        waves, factors = self.columns(period, drift, count)
        products = covariance.products(waves.view(float))
        data, plain, conjugate = _complex_products(products, factors)
        return Gram(data, plain, conjugate, covariance.chi2, covariance.dof)

    def signals(self, coefficients: Complex, period: float, drift: float) -> Array:
        """A column of values at the points for each row of coefficients."""
        waves, factors = self.columns(period, drift, coefficients.shape[1] // 2)
        merged = (coefficients * factors).reshape(len(coefficients), -1, waves.shape[1]).sum(axis=1)
        return waves.view(float) @ merged.conj().view(float).T


@kernel
def _powers(cycles: Array, scale: Array, count: int) -> Complex:
    """scale exp(2 pi i n cycles) for n from 1 to `count`."""
    waves = np.empty((len(cycles), count), np.complex128)
    for i in range(len(cycles)):
        angle = 2 * np.pi * (cycles[i] - np.rint(cycles[i]))
        first = complex(np.cos(angle), np.sin(angle))
        wave = scale[i] * first
        for n in range(count):
            waves[i, n] = wave
            wave *= first
    return waves


@kernel
def _complex_products(products: Array, factors: Complex) -> tuple[Complex, Complex, Complex]:
    """The arrays of a `Gram` from the real products of `waves.view(float)`, the data's last."""
    size, width = len(factors), len(products) - 1
    data = np.empty(size, np.complex128)
    plain, conjugate = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    for n in range(size):
        i = 2 * n % width
        data[n] = complex(products[width, i], products[width, i + 1]) * factors[n]
        for k in range(size):
            j = 2 * k % width
            rr, ri = products[i, j], products[i, j + 1]
            ir, ii = products[i + 1, j], products[i + 1, j + 1]
            plain[n, k] = complex(rr - ii, ri + ir) * factors[n] * factors[k]
            conjugate[n, k] = complex(rr + ii, ir - ri) * factors[n] * factors[k].conjugate()
    return data, plain, conjugate
