"""polhode predict"""

from typing import Literal

from polhode.cli.csv import print_csv
from polhode.cli.date_options import NO_DATES, DateOptions
from polhode.cli.pulsar_options import PulsarOptions
from polhode.cli.star_options import NO_PULSAR, NO_STAR, StarOptions

Observable = Literal["period", "frequency", "nudot", "residual"]


def command(
    *,
    pulsar: PulsarOptions = NO_PULSAR,
    star: StarOptions = NO_STAR,
    dates: DateOptions = NO_DATES,
    observable: Observable = "period",
    window: float = 0.0,
) -> None:
    """Print a star's timing signal as CSV: mjd, geometric, spindown, total.

    Parameters
    ----------
    observable
        The period in ns, frequency in Hz, nudot in Hz/s, or timing residual in s.
    window
        The length in days of the stride fits that would measure it.
    """
    mjd = dates.mjd()
    timing = star.star(pulsar, mjd.min()).timing(mjd, observable, window)
    print_csv({"mjd": mjd, **timing._asdict(), "total": timing.total})
