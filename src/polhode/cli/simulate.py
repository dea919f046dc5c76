"""polhode simulate"""

import sys
from pathlib import Path

from polhode.cli.date_options import NO_DATES, DateOptions
from polhode.cli.predict import Observable
from polhode.cli.pulsar_options import PulsarOptions
from polhode.cli.star_options import NO_PULSAR, NO_STAR, StarOptions
from polhode.errors import InputError


def command(
    *,
    pulsar: PulsarOptions = NO_PULSAR,
    star: StarOptions = NO_STAR,
    dates: DateOptions = NO_DATES,
    observable: Observable | None = None,
    window: float = 0.0,
    noise: float | None = None,
    seed: int = 0,
    tim: Path | None = None,
) -> None:
    """Print a synthetic table that fit reads, or a tim file with a star injected.

    Parameters
    ----------
    observable
        The period in ns (the default), frequency in Hz, the whole nudot in Hz/s, or the
        timing residual in s.
    window
        The length in days of the stride fits that would measure it.
    noise
        The standard deviation of white noise, in the observable's unit. A table needs it.
    seed
        The seed of the noise.
    tim
        Real TOAs to add the signal to, in place of the dates. Needs --par.
    """
    import numpy as np

    import polhode
    from polhode.data.table_writer import table_text
    from polhode.units import as_positive

    if tim is not None:
        if dates != NO_DATES or window or noise or observable not in (None, "residual"):
            raise InputError("--tim has its own dates and noise, and takes no window or observable")
        first_date = polhode.read(tim, par=pulsar.par).mjd[0]
        text = polhode.inject(star.star(pulsar, first_date), tim, par=pulsar.par)
    else:
        if noise is None:
            raise InputError("a table needs --noise for its errors; predict gives the bare signal")
        if seed < 0:
            raise InputError(f"--seed must not be negative, as {seed} is")
        sigma, kind, mjd = as_positive(noise, "", "--noise"), observable or "period", dates.mjd()
        chosen = star.star(pulsar, mjd.min())
        value = np.random.default_rng(seed).normal(chosen.timing(mjd, kind, window).total, sigma)
        if kind == "nudot":
            value -= chosen.spin_period_derivative / chosen.spin_period**2
        text = table_text(polhode.Series(mjd, value, sigma, kind, synthetic=True))
    # A comment in the table would trip a plain CSV reader.
    print("polhode: these data are synthetic", file=sys.stderr)
    sys.stdout.write(text)
