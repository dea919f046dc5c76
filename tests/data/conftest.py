"""A synthetic pulsar whose TOAs PINT makes, so that no real data is needed."""

import socket
from io import StringIO
from types import SimpleNamespace

import numpy as np
import pytest
from pint_offline import offline

import polhode

PAR = """\
PSRJ J0000-SYNTHETIC
RAJ 18:30:47.58
DECJ -10:59:29.3
F0 2.5 1
F1 -3.6e-13 1
PEPOCH 55500
DM 160
EPHEM DE421
CLK TT(TAI)
UNITS TDB
TZRMJD 55500
TZRSITE jbafb
TZRFRQ 1400
"""


@pytest.fixture
def no_network(monkeypatch):
    attempts = []

    def refuse(*arguments):
        attempts.append(arguments)
        raise OSError("no network in tests")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    for variable in ("TEMPO", "TEMPO2", "PINT_CLOCK_OVERRIDE"):
        monkeypatch.delenv(variable, raising=False)
    yield attempts
    assert not attempts


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """`rows` are tim lines with no flags, `numbered` the same with pulse numbers."""
    with offline():
        import astropy.units as u
        from pint.models import get_model
        from pint.pulsar_mjd import time_to_mjd_string
        from pint.simulation import make_fake_toas_fromMJDs

        model = get_model(StringIO(PAR))
        dates = np.linspace(55000, 56000, 101) + np.random.default_rng(1).uniform(0, 3, 101)
        frequency = np.resize([1400.0, 610.0, 1400.0], 101)
        toas = make_fake_toas_fromMJDs(dates * u.d, model, freq=frequency * u.MHz, obs="jbafb")
        pulses = model.phase(toas).int.value
        rows = [
            f"obs{i} {frequency[i]} {time_to_mjd_string(time)} 100.0 jbafb"
            for i, time in enumerate(toas.table["mjd"])
        ]
    numbered = [f"{row} -pn {pulse:.0f}" for row, pulse in zip(rows, pulses, strict=True)]

    def write(par=PAR, tim=rows, head="FORMAT 1", folder=None):
        folder = folder or tmp_path_factory.mktemp("pulsar")
        (folder / "a.par").write_text(par)
        (folder / "a.tim").write_text("\n".join([head, *tim]) + "\n")
        return folder / "a.tim", folder / "a.par"

    def read(*arguments, clock_dir=None, **options):
        tim, par = write(*arguments, **options)
        return polhode.read(tim, par=par, clock_dir=clock_dir)

    return SimpleNamespace(
        par=PAR, rows=rows, numbered=numbered, write=write, read=read, clean=read()
    )
