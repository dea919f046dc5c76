"""The torque-free motion of a rigid star, for many stars at once.

Akgün, Link & Wasserman (2006), appendix A.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import special

from polhode.physics.elliptic import jacobi
from polhode.units import DAY, Array

Vector = tuple[Array, Array, Array]


def _short_axis_image(e2: Any, lambda_: Any) -> tuple[Array, Array, Array]:
    """Return e2 and lambda, inverted where m > 1, and the handedness: -1 where they were."""
    e2, lambda_ = np.broadcast_arrays(np.asarray(e2, float), np.asarray(lambda_, float))
    long_axis = e2 * lambda_**2 > 1
    return (
        np.divide(1, e2, out=e2.copy(), where=long_axis),
        np.divide(1, lambda_, out=lambda_.copy(), where=long_axis),
        np.where(long_axis, -1.0, 1.0),
    )


def _parameter(e2: Array, lambda_: Array) -> Array:
    # Rounding must not put a star on the separatrix, where K is infinite.
    return np.minimum(e2 * lambda_**2, np.nextafter(1, 0))


def cycle_angle(e2: Any, lambda_: Any) -> Array:
    """Return 2 pi epsilon Pp / P = 4 K(m) sqrt(1 + e2) / A3, or its counterpart for m > 1."""
    e2, lambda_, _ = _short_axis_image(e2, lambda_)
    return 4 * special.ellipk(_parameter(e2, lambda_)) * np.sqrt((1 + e2) * (1 + lambda_**2))


def ellipticity(e2: Any, lambda_: Any, spin_period: Any, precession_period: Any) -> Array:
    """Return epsilon = (I3 - I1) / I1 on either branch, for periods in seconds and in days."""
    return cycle_angle(e2, lambda_) * spin_period / (2 * np.pi * DAY * precession_period)


def unit_vector(chi: Any, phi: Any) -> Vector:
    """Return (sin chi cos phi, sin chi sin phi, cos chi), exact at multiples of 90 degrees."""
    sine = special.sindg(chi)
    return sine * special.cosdg(phi), sine * special.sindg(phi), special.cosdg(chi)


def cross(left: Vector, right: Vector) -> Vector:
    (a, b, c), (x, y, z) = left, right
    return b * z - c * y, c * x - a * z, a * y - b * x


def dot(left: Vector, right: Vector) -> Array:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@dataclass(frozen=True)
class Polhodes:
    """The paths of L around some stars, and their beams. Each field has a row a star.

    A star with m > 1 is held as its mirror image (x, y, z) -> (-z, y, -x), which has 1 / e2 and
    1 / lambda and so m < 1. The image has the same beam angle; rotations about L change sign.
    """

    e2: Array
    lambda_: Array
    handedness: Array
    beam_x: Array
    beam_y: Array
    beam_z: Array

    @classmethod
    def of(cls, chi: Any, phi: Any, e2: Any, lambda_: Any) -> "Polhodes":
        """From numbers or lists of them, with the angles in degrees."""
        columns = (np.reshape(value, (-1, 1)).astype(float) for value in (chi, phi, e2, lambda_))
        chi, phi, e2, lambda_ = np.broadcast_arrays(*columns)
        e2, lambda_, handedness = _short_axis_image(e2, lambda_)
        return cls(e2, lambda_, handedness, *_mirrored(unit_vector(chi, phi), handedness))

    def __len__(self) -> int:
        return len(self.e2)

    def __getitem__(self, rows: Any) -> "Polhodes":
        return Polhodes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def m(self) -> Array:
        return _parameter(self.e2, self.lambda_)

    @property
    def beam(self) -> Vector:
        return self.beam_x, self.beam_y, self.beam_z

    @property
    def amplitudes(self) -> Vector:
        """A3 = 1 / sqrt(1 + lambda^2), A1 = lambda A3 and A2 = A1 sqrt(1 + e2)."""
        third = 1 / np.sqrt(1 + self.lambda_**2)
        first = self.lambda_ * third
        return first, first * np.sqrt(1 + self.e2), third

    def momentum(self, sn: Array, cn: Array, dn: Array) -> Vector:
        """L = (-A1 cn, -A2 sn, A3 dn)."""
        first, second, third = self.amplitudes
        return -first * cn, -second * sn, third * dn

    def velocity(self, sn: Array, cn: Array, dn: Array) -> Vector:
        """The change of L in a cycle, at its present rate."""
        first, second, third = (4 * special.ellipk(self.m) * size for size in self.amplitudes)
        return first * sn * dn, -second * cn * dn, -third * self.m * sn * cn

    def body_momentum(self, cycles: Array) -> Vector:
        """L along the star's own axes, not its image's."""
        return _mirrored(self.momentum(*jacobi(cycles, self.m)), self.handedness)

    def beam_angle(self, cycles: Array) -> Array:
        """The angle from L to the beam in radians, accurate near 0 and pi too."""
        momentum = self.momentum(*jacobi(cycles, self.m))
        normal = cross(momentum, self.beam)
        return np.arctan2(np.sqrt(dot(normal, normal)), dot(momentum, self.beam))

    def turning_points(self) -> Array:
        """The cycles in [0, 1] at which the beam angle of a single star is stationary."""

        def rising(cycles: Any) -> Any:
            return dot(self.velocity(*jacobi(cycles, self.m)), self.beam) > 0

        width = 1 / 512
        grid = np.linspace(0, 1, 513)
        low: Array = grid[:-1][np.diff(rising(grid)[0])]
        steps = np.linspace(0, 1, 65)
        for _ in range(7):
            changed = np.diff(rising(low[:, None] + width * steps))
            width /= 64
            low = low + width * changed.argmax(axis=1)
        return low


def _mirrored(vector: Vector, handedness: Array) -> Vector:
    x, y, z = vector
    return np.where(handedness < 0, -z, x), y, np.where(handedness < 0, -x, z)
