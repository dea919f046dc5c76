"""Run PINT with no network and no chatter, and leave its global state as it was."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from typing import Any

# The state is the whole process's, so threads take turns.
_LOCK = threading.RLock()


@contextmanager
def offline(download: bool = False) -> Iterator[None]:
    """Inside, ``get_TOAs(tim, ephem="DE421", include_bipm=False)`` needs no network.

    DE421 is that of skyfield-data, and PINT applies no clock correction of its own. With
    `download`, astropy's settings for the network stay as the user has them.
    """
    with _LOCK, warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore")
        _silence_pint(stack)
        from astropy.utils import data, iers

        if not download:
            stack.enter_context(data.conf.set_temp("allow_internet", False))
            stack.enter_context(iers.conf.set_temp("auto_download", False))
        stack.enter_context(iers.conf.set_temp("auto_max_age", None))
        stack.enter_context(iers.conf.set_temp("iers_degraded_accuracy", "ignore"))
        _use_de421(stack)
        _switch_off_clocks(stack)
        _mend_mark_three(stack)
        yield


def _swap(stack: ExitStack, owner: Any, name: str, value: Any) -> None:
    stack.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _silence_pint(stack: ExitStack) -> None:
    from loguru import logger

    # loguru has no public way to ask what is enabled. `disable` replaces both of these.
    core = logger._core  # type: ignore[attr-defined]
    for name in ("activation_list", "enabled"):
        _swap(stack, core, name, getattr(core, name).copy())
    logger.disable("pint")


def _use_de421(stack: ExitStack) -> None:
    from astropy.coordinates import solar_system_ephemeris
    from pint import solar_system_ephemerides

    # astropy closes the kernel that it replaces, so the user's is put out of its reach.
    _swap(stack, solar_system_ephemeris, "_kernel", None)
    _swap(stack, solar_system_ephemeris, "_value", "builtin")
    _swap(stack, solar_system_ephemerides, "loaded_ephems", {})
    stack.callback(solar_system_ephemeris.set, "builtin")
    # The package's own function for this path warns when its unrelated IERS file is old.
    solar_system_ephemerides.load_kernel("de421", str(files("skyfield_data") / "data/de421.bsp"))


def _switch_off_clocks(stack: ExitStack) -> None:
    import astropy.units as u
    from pint import observatory
    from pint.observatory.clock_file import ClockFile

    perfect = ClockFile([50000.0, 50001.0], [0.0, 0.0] * u.s, valid_beyond_ends=True)
    _swap(stack, observatory, "_gps_clock", perfect)
    for name in observatory.Observatory.names():
        site = observatory.get_observatory(name)
        if hasattr(site, "_clock"):
            _swap(stack, site, "_clock", [perfect])


def _mend_mark_three(stack: ExitStack) -> None:
    """PINT's x for Jodrell's Mark III lacks a digit, which puts it 1,270 km underground."""
    from astropy.coordinates import EarthLocation
    from pint.observatory import get_observatory

    site = get_observatory("mkiii")
    x, y, z = (axis.to_value("m") for axis in site.location.geocentric)
    if round(x) == 383396:
        _swap(stack, site, "location", EarthLocation.from_geocentric(3833395.727, y, z, "m"))
