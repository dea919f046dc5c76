from dataclasses import replace

import numpy as np
import pytest

import polhode
from polhode import InputError, Pulsar, Series
from polhode.data.plausibility import check_scale, with_level_checked

MJD = np.linspace(50000, 53000, 60)


def wave(observable, size):
    return Series(MJD, size * np.sin(MJD / 80), size / 10, observable)


@pytest.mark.parametrize(
    ("observable", "size"),
    [("period", 1), ("frequency", 6e-9), ("nudot", 1e-15), ("residual", 0.02)],
)
@pytest.mark.parametrize("factor", [1e-15, 1e-9, 1e9, 1e15])
def test_a_wrong_unit_is_caught(b1828, observable, size, factor):
    check_scale(wave(observable, size), b1828)
    with pytest.raises(InputError, match=f"too {'much' if factor > 1 else 'little'}.*--unit"):
        check_scale(wave(observable, size * factor), b1828)


def test_extreme_but_honest_pulsars_pass(b1828):
    check_scale(wave("residual", 2e-8), Pulsar(0.005, 1e-20))
    check_scale(wave("nudot", 1e-11), Pulsar(7.5, 5e-10))
    check_scale(wave("residual", 3000), Pulsar(0.033, 4e-13))
    whole = wave("period", 1)
    check_scale(replace(whole, value=whole.value + 4e8 + 5 * MJD), b1828)


@pytest.mark.parametrize(("name", "unit"), [("period", "s"), ("nudot", "1e-15 Hz/s")])
def test_real_tables(shared, b1828, name, unit):
    path = shared / f"data/b1828-11/{name}.csv"
    check_scale(polhode.read(path), b1828)
    with pytest.raises(InputError, match=f"{name}.csv.*--unit"):
        check_scale(polhode.read(path, unit=unit), b1828)


@pytest.mark.parametrize(
    ("observable", "size", "level"),
    [("nudot", 1e-15, -3.66e-13), ("period", 1, 4.05e8), ("frequency", 6e-9, 2.469)],
)
def test_whole_values_must_be_those_of_the_pulsar(b1828, observable, size, level):
    def doubts(level):
        series = wave(observable, size)
        return with_level_checked(replace(series, value=series.value + level), b1828).doubts

    assert doubts(0) == doubts(level) == doubts(3 * size) == ()
    assert "check the unit and the spin" in doubts(40 * level)[0]
    assert "check the unit and the spin" in doubts(level / 10)[0]


def test_spin_down_rates_given_as_magnitudes_are_refused(b1828):
    series = wave("nudot", 1e-15)
    with pytest.raises(InputError, match="reverse their sign"):
        polhode.fit(replace(series, value=series.value + 3.66e-13), polhode.Precession(b1828, 500))


@pytest.mark.parametrize("heading", ["Pdot", "P1", "period derivative"])
def test_a_period_derivative_is_not_taken_for_nudot(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"mjd,{heading},err\n50000,6e-14,1e-17\n50100,6e-14,1e-17\n")
    with pytest.raises(InputError, match="nudot = -Pdot"):
        polhode.read(tmp_path / "a.csv", observable="nudot")
