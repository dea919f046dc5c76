import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode
from polhode import InputError, Noise, Pulsar, Series

DAY, YEAR = 86400.0, 365.25
PULSAR, RATE = Pulsar(0.4, 6e-14), -6e-14 / 0.4**2
TERMS = ("F2", "GLF0_1", "GLF1_1", "GLF0D_1", "GLTD_1")
MJD = np.sort(np.random.default_rng(0).uniform(50000, 53000, 200))


def noisy(index, seed):
    """Power-law noise as a sum of waves, and its rate under any triangular window."""
    rng, edges = np.random.default_rng(seed), np.geomspace(0.02, 3000, 1201)
    per_year = np.sqrt(edges[1:] * edges[:-1])
    size = rng.rayleigh(10**-9.5 * np.sqrt(per_year**-index * np.diff(edges) / 12) / np.pi)
    size, phase, f = size * YEAR * DAY, rng.uniform(0, 2 * np.pi, len(size)), per_year / YEAR

    def waves(mjd):
        return size * np.cos(2 * np.pi * np.outer(mjd, f) + phase)

    def rate(mjd, window):
        return RATE + waves(mjd) @ (2 * np.pi * f / DAY * np.sinc(f * window / 2)) ** 2 / 0.4

    values = waves(MJD).sum(axis=1) + rng.normal(0, 1e-4, len(MJD))
    return Series(MJD, values, 1e-4, "residual", pulsar=PULSAR), rate


def window_of(table):
    stated = re.search(r"window of (\S+) days", table.notes[0])
    assert stated or "instantaneous rate" in table.notes[0]
    return float(stated[1]) if stated else 0.0


@pytest.mark.parametrize("index", [4, 6.5])
def test_the_band_holds_the_truth(index):
    scores = []
    for seed in range(3):
        series, rate = noisy(index, seed)
        table = polhode.nudot(series, step=40, threads=1)
        assert (window_of(table) > 0) == (index < 5) and not table.doubts
        truth = rate(table.mjd, window_of(table))
        assert np.median(table.error) < 0.8 * truth.std()
        scores += list((table.value - truth) / table.error)
    assert 0.58 < np.mean(np.abs(scores) < 1) < 0.78


@pytest.mark.parametrize("window", [None, 120])
def test_the_rate_is_whole_though_the_par_file_is_wrong(window):
    """The star has one F2 and glitch, and its par file others. A second backend is offset."""

    def turns(mjd, f2, jump, step, decaying, scale):
        t, after = (mjd - 51500) * DAY, np.maximum(mjd - 51200, 0) * DAY
        recovery = -decaying * scale * DAY * np.expm1(-after / (scale * DAY))
        return f2 * t**3 / 6 + jump * after + step * after**2 / 2 + recovery

    star, model = (3e-24, 1e-7, -2e-15, 3e-8, 203), (1e-24, 0.9e-7, -1e-15, 2e-8, 200)
    par = f"F0 2.5\nF1 {RATE}\nPEPOCH 51500\nGLEP_1 51200\n"
    par += "".join(f"{name} {value}\n" for name, value in zip(TERMS, model, strict=True))
    columns = {"F0": MJD - 51500, "F1": (MJD - 51500) ** 2}
    columns |= {"Offset": MJD > 0, "GLPH_1": MJD > 51200, "JUMP1": MJD > 52000}
    for name, change in zip(TERMS, np.diag(model) / 1000, strict=True):
        columns[name] = turns(MJD, *(model + change)) - turns(MJD, *model)
    values = (turns(MJD, *model) - turns(MJD, *star)) / 2.5 + 0.01 * (MJD > 52000)
    values += np.random.default_rng(1).normal(0, 1e-5, len(MJD))
    design = {"design": np.column_stack(list(columns.values())), "design_names": tuple(columns)}
    series = Series(MJD, values, 1e-5, "residual", pulsar=PULSAR, par_text=par, **design)
    noise = Noise("red", index=(5.5, 7), without=["glitch_recovery"])
    table = polhode.nudot(series, step=70, window=window, noise=noise, threads=1)
    half = (window or 2) / 2
    before, at, after = (turns(table.mjd + shift, *star) for shift in (-half, 0, half))
    assert_allclose(table.value, RATE + (before - 2 * at + after) / (half * DAY) ** 2, 0, 3e-18)
    assert ("51170, 51240: the window holds a glitch" in " ".join(table.notes)) == bool(window)


def test_no_rate_is_given_after_a_glitch_that_two_toas_follow():
    series, epoch = noisy(6.5, 0)[0], MJD[-3] + 0.01
    design = {"design": np.column_stack([epoch < MJD] * 3)}
    design["design_names"] = ("GLPH_1", "GLF0_1", "GLF1_1")
    par = f"F0 2.5\nF1 {RATE}\nPEPOCH 51500\nGLEP_1 {epoch}\n"
    series = replace(series, par_text=par, **design).between(52000)
    table = polhode.nudot(series, step=10, window=1, threads=1)
    assert epoch - 11 < table.mjd[-1] < epoch
    assert "too few TOAs to tell the rate" in " ".join(table.notes)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"observable": "period"}, {}, "needs TOAs or timing residuals"),
        ({"pulsar": None}, {}, "needs the spin"),
        ({"par_text": "PWF1_1 1e-15"}, {}, "piecewise"),
        ({"design": np.vander(MJD - 51500, 3)}, {"window": 50}, "a name for each column"),
        ({}, {"noise": "white"}, "red noise with no cut-off"),
        ({}, {"noise": Noise("red", terms=30)}, "red noise with no cut-off"),
        ({}, {"step": 0}, "step must be above zero"),
        ({}, {"step": 1e-3}, "limit of 20,000"),
        ({}, {"step": 1e6}, "no date"),
        ({}, {"window": 4000}, "span of the data"),
        ({}, {"window": 0}, "no instantaneous"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        polhode.nudot(replace(noisy(4, 0)[0], **changes), threads=1, **options)


def test_the_command_prints_a_table_and_its_warnings(cli, tmp_path):
    series, rate = noisy(6.5, 0)
    values = series.value + 0.02 * (np.arange(len(MJD)) % 15 == 7)
    table, par = tmp_path / "residuals.csv", tmp_path / "a.par"
    np.savetxt(table, np.c_[MJD, values, series.error], header="mjd residual_s error_s")
    par.write_text(f"F0 2.5\nF1 {RATE}\n")
    done = cli("nudot", par, table, "--step", 100, "--window", 80)
    header, *rows = done.out.splitlines()
    assert (done.status, header) == (0, "mjd,nudot_hz_per_s,error_hz_per_s")
    mjd, value, error = np.loadtxt(rows, delimiter=",").T
    assert np.abs((value - rate(mjd, 80)) / error).max() < 4
    for words in ("of 80 days", "not an input to fit", "13 of 200 TOAs", "not to be trusted"):
        assert words in done.err
    spin = "--spin-period", 0.4, "--spin-period-derivative", 6e-14
    counted = cli("nudot", table, *spin, "--step", 500, "--no-outliers")
    assert counted.status == 0 and "free offsets" not in counted.err
    assert cli("nudot", table).status == cli("nudot", table, par, "--par", par).status == 2


def test_b1828_matches_the_published_rates(shared):
    data = shared / "data"
    toas = polhode.read(data / "jodrell/B1828-11.tim", par=data / "jodrell/B1828-11.par")
    # Hold the position, as the published windows do: five years leave its yearly wave loose.
    kept = [i for i, name in enumerate(toas.design_names) if not re.search("RA|DEC", name)]
    names = tuple(toas.design_names[i] for i in kept)
    toas = replace(toas, design=toas.design[:, kept], design_names=names)
    table = polhode.nudot(toas.between(49600, 51600), step=10, threads=1)
    known = polhode.read(data / "b1828-11/nudot.csv").between(end=51500)
    x = np.linspace(-1, 1, 21)
    rates = np.interp(known.mjd[:, None] + 50 * x, table.mjd, table.value)
    mean = np.average(rates, axis=1, weights=(1 - x**2) ** 2)
    assert np.corrcoef(mean, known.value)[0, 1] > 0.95
    assert_allclose(mean, known.value, rtol=0, atol=1e-15)
