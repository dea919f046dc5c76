"""What is assumed of the measurements apart from any signal."""

from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any

from polhode.errors import InputError
from polhode.units import as_range

MAX_RED_TERMS = 1000


@dataclass(frozen=True)
class Noise:
    """The noise and the linear terms, shared by a hypothesis and its null.

    Parameters
    ----------
    kind
        "white": the stated errors times one unknown factor, marginalised under the prior 1/F.
        "red": a power law in the TOAs, with an EFAC and an EQUAD for each backend.
    linear_terms
        Marginalise an offset and a slope (and a curvature for residuals), or the timing model.
        False with "white" is the exact likelihood of Akgün, Link & Wasserman (2006).
    terms
        Cut the power law off after this many multiples of 1 / span, as TempoNest's TNRedC does, and
        use no further term. By default TOAs and residuals have no cut-off.
    min_terms
        The fewest Fourier terms for a table of period, frequency or nudot, which always has some.
    log10_amplitude, index
        The flat priors of the power law, in the convention of TNRedAmp and TNRedGam.
    without
        Any of "dispersion", "jitter", "glitch_recovery" and "outliers". Each of the others is part
        of red noise with no cut-off wherever the data call for it.
    """

    kind: str = "white"
    _: KW_ONLY
    linear_terms: bool = True
    terms: int | None = None
    min_terms: int | None = None
    log10_amplitude: tuple[float, float] = (-18.0, -5.0)
    index: tuple[float, float] = (1.0, 9.0)
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in ("white", "red"):
            raise InputError(f"the noise is white or red, not {self.kind!r}")
        names = [self.without] if isinstance(self.without, str) else self.without
        object.__setattr__(self, "without", tuple(sorted(set(map(str, names)))))
        for terms in (self.terms, self.min_terms):
            if terms is not None and terms not in range(1, MAX_RED_TERMS + 1):
                raise InputError(f"red noise has 1 to {MAX_RED_TERMS} terms, not {terms}")
        if self.terms and self.min_terms:
            raise InputError("give the number of red-noise terms or their minimum, not both")
        if self.kind == "red" and not self.linear_terms:
            raise InputError("red noise needs the linear terms, which absorb its slowest part")
        for name in ("log10_amplitude", "index"):
            low, high = as_range(getattr(self, name), "", f"the red noise's {name}")
            if low == high:
                raise InputError(f"the prior of the red noise's {name} must be a range")
            object.__setattr__(self, name, (low, high))

    def stated(self) -> dict[str, Any]:
        """As summary.json has it."""
        return {name: value for name, value in asdict(self).items() if value != ()}

    def with_terms(self, terms: int) -> "Noise":
        """The same noise with at least this many terms, for another fit to share."""
        return self if self.terms or not terms else replace(self, min_terms=terms)
