"""The pulse: a core beam inside a cone of blobs. Akgün, Link & Wasserman (2006), section 4."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polhode.errors import InputError
from polhode.physics.checks import as_finite
from polhode.units import Array, as_number, as_positive

_MOST_BLOBS = 1000
_MOST_PULSES = 10_000_000


def rankin_width(spin_period: Any, chi: Any = 90.0) -> float:
    """Return the core's half-maximum width in degrees, 2.45 / (sqrt(P) sin chi) (Rankin 1990)."""
    root = math.sqrt(as_positive(spin_period, "s", "the spin period"))
    return 2.45 / (root * _sine(chi, "chi"))


@dataclass(frozen=True)
class Core:
    """A core beam, I = exp(-u/2 - kappa u^2/4), u = (beta/rho1)^2 + (p sin alpha / rho2)^2.

    `rho1` is its size across the observer's path and `rho2` along it, in degrees. kappa = 0 is a
    Gaussian. In the methods, all in degrees, beta is the impact angle, p the pulse phase and alpha
    the angle from the spin axis to the observer.
    """

    rho1: float
    rho2: float
    kappa: float = 0.0

    def __post_init__(self) -> None:
        for name in ("rho1", "rho2"):
            object.__setattr__(self, name, as_positive(getattr(self, name), "deg", name))
        object.__setattr__(self, "kappa", as_number(self.kappa, "", "kappa"))
        if self.kappa < 0:
            raise InputError(f"kappa must not be negative, as {self.kappa:g} is")

    def intensity(self, beta: Any, pulse_phase: Any = 0.0, alpha: Any = 90.0) -> Array:
        """The intensity, as a fraction of that on the beam's axis."""
        along = as_finite(pulse_phase, "deg", "the pulse phase") * _sine(alpha, "alpha")
        u = (as_finite(beta, "deg", "beta") / self.rho1) ** 2 + (along / self.rho2) ** 2
        return np.exp(-u / 2 - self.kappa * u**2 / 4)

    def width(self, beta: Any, alpha: Any = 90.0) -> Array:
        """The pulse's full width at half maximum, in degrees of pulse phase.

        It is 2 rho2 sqrt(v) / sin alpha, where v solves kappa v^2 + 2 s v = 4 ln 2 with
        s = 1 + kappa (beta/rho1)^2: the paper's form, rearranged to hold at kappa = 0.
        """
        s = 1 + self.kappa * (as_finite(beta, "deg", "beta") / self.rho1) ** 2
        v = 4 * math.log(2) / (s + np.sqrt(s**2 + 4 * math.log(2) * self.kappa))
        return 2 * self.rho2 * np.sqrt(v) / _sine(alpha, "alpha")


@dataclass(frozen=True)
class Cone:
    """A ring of `blobs` blobs, of radius `rho`, around the beam's axis.

    A blob at azimuth s is seen when (beta - rho cos s)^2 <= delta^2 (1 - q cos 2s). `delta` is its
    size, and q runs from -1 (stretched along the radius) to 1 (along the ring). `rho`, `delta`
    and the impact angle beta are in degrees.
    """

    rho: float
    delta: float
    q: float = 0.0
    blobs: int = 6

    def __post_init__(self) -> None:
        for name in ("rho", "delta"):
            object.__setattr__(self, name, as_positive(getattr(self, name), "deg", name))
        object.__setattr__(self, "q", as_number(self.q, "", "q"))
        if abs(self.q) > 1:
            raise InputError(f"q must lie from -1 to 1, not at {self.q:g}")
        if self.delta * math.sqrt(1 - self.q) >= self.rho:
            raise InputError("a blob must not reach the beam's axis: delta sqrt(1 - q) < rho")
        _check_count(self.blobs, "blobs", _MOST_BLOBS)

    def visible_arc(self, beta: Any) -> Array:
        """The length in radians of the azimuths in [0, pi] at which a blob is seen."""
        impact, size2 = as_finite(beta, "deg", "beta") / self.rho, (self.delta / self.rho) ** 2
        # The condition is a quadratic in cos s that opens upwards.
        lead = 1 + 2 * self.q * size2
        spread = np.sqrt(np.maximum(size2 * (lead * (1 + self.q) - 2 * self.q * impact**2), 0))
        low, high = (np.clip((impact + side * spread) / lead, -1, 1) for side in (-1, 1))
        return np.arccos(low) - np.arccos(high)

    def shape_parameter(self, beta: Any) -> Array:
        """S = (1 - arc / pi)^N: the share of pulses that show no blob, and so are narrow."""
        return (1 - self.visible_arc(beta) / np.pi) ** self.blobs

    def carousel(
        self,
        beta: Any,
        pulses: int,
        rng: np.random.Generator,
        *,
        circulation: float = 37.3,
        lifetime: float = 100.0,
    ) -> NDArray[np.int64]:
        """Simulate how many blobs each of a run of pulses shows, at one impact angle.

        The ring turns once in `circulation` pulses. Each blob lasts `lifetime` pulses, and is then
        replaced at a random azimuth. That makes the blobs independent, as S assumes, so the share
        of pulses with none tends to `shape_parameter`.
        """
        impact = as_number(beta, "deg", "beta")
        _check_count(pulses, "pulses", _MOST_PULSES)
        if as_number(lifetime, "", "the lifetime") < 1:
            raise InputError("a blob's lifetime must be at least one pulse")
        number = np.arange(pulses)
        turned = number / as_positive(circulation, "", "the circulation time")
        seen = np.zeros(pulses, np.int64)
        for _ in range(self.blobs):
            generation = (number / lifetime + rng.random()).astype(int)
            s = 2 * np.pi * (turned + rng.random(generation[-1] + 1)[generation])
            reach2 = self.delta**2 * (1 - self.q * np.cos(2 * s))
            seen += (impact - self.rho * np.cos(s)) ** 2 <= reach2
        return seen


def _sine(angle: Any, name: str) -> float:
    degrees = as_number(angle, "deg", name)
    if not 0 < degrees < 180:
        raise InputError(f"{name} must lie between 0 and 180 degrees, not at {degrees:g}")
    return math.sin(math.radians(degrees))


def _check_count(count: Any, name: str, most: int) -> None:
    if not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise InputError(f"the number of {name} must be a whole number from 1 to {most}: {count}")
