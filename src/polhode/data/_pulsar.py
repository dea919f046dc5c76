"""The pulsar's spin, which sets the size of every precession signal."""

from dataclasses import dataclass

from polhode._units import as_number, as_positive


@dataclass(frozen=True)
class Pulsar:
    """A pulsar's spin period in seconds, its derivative, and its name."""

    spin_period: float
    spin_period_derivative: float
    name: str = ""

    def __post_init__(self) -> None:
        period = as_positive(self.spin_period, "s", "the spin period")
        derivative = as_number(self.spin_period_derivative, "", "the spin period derivative")
        object.__setattr__(self, "spin_period", period)
        object.__setattr__(self, "spin_period_derivative", derivative)
