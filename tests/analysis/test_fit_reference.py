"""`fit` on real data, against reference values and published posteriors."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import polhode
from polhode import Noise, Precession, Star


@pytest.fixture(scope="module")
def tables(shared):
    folder = shared / "data" / "b1828-11"
    return {
        name: polhode.read(folder / f"{name}.csv").between(end=51300)
        for name in ("period", "nudot")
    }


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def read_toas(shared, archive, name, **options):
    folder = shared / "data" / archive
    return polhode.read(folder / f"{name}.tim", par=folder / f"{name}.par", **options)


@pytest.mark.parametrize("index", range(24))
def test_the_reference_posterior(shared, tables, b1828, index):
    row = rows(shared / "reference" / "posterior.csv")[index]
    options = {
        "e2_max": row["e2_max"],
        "e2_prior": row["e2_prior"],
        "max_swing": row["max_swing_deg"],
    }
    result = polhode.fit(tables[row["data"]], Precession(b1828, 511, model=row["model"], **options))
    draws = result.samples
    assert result.trusted
    assert result.ln_bayes == pytest.approx(float(row["ln_bayes"]), abs=0.1)
    assert result.prior_volume == pytest.approx(float(row["prior_volume"]), rel=0.03)
    measured = {
        "p_prolate": draws["e2"] > 1,
        "p_chi_below_30": draws["chi"] < 30,
        "a_mean": draws["a"],
        "p_a_above_quarter": draws["a"] >= 0.25,
    }
    for name, values in measured.items():
        assert values.mean() == pytest.approx(float(row[name] or 0), abs=0.03), name


@pytest.mark.parametrize("seed", range(10))
def test_the_needle_is_found_on_every_seed(tables, b1828, seed):
    result = polhode.fit(
        tables["nudot"], Precession(b1828, 511, e2_max=2, e2_prior="flat"), seed=seed
    )
    assert result.trusted
    assert result.ln_bayes == pytest.approx(67.31, abs=0.1)
    assert result.samples["a"].mean() == pytest.approx(0.640, abs=0.03)


def test_the_stated_error_is_the_scatter_over_seeds(tables, b1828):
    results = [
        polhode.fit(tables["nudot"], Precession(b1828, 511), seed=seed) for seed in range(20)
    ]
    scatter = np.std([result.ln_bayes for result in results], ddof=1)
    assert 1 / 1.5 < scatter / np.mean([result.ln_bayes_error for result in results]) < 1.5


@pytest.mark.parametrize("index", range(4))
def test_molonglo_red_noise_is_that_of_lower_et_al(shared, index):
    row = rows(shared / "reference" / "molonglo-red-noise.csv")[index]
    series = read_toas(shared, "molonglo", row["pulsar"], flagged_only=True)
    par = (shared / "data" / "molonglo" / f"{row['pulsar']}.par").read_text().split()
    noise = Noise(
        "red", terms=int(par[par.index("TNRedC") + 1]), log10_amplitude=(-20, -3), index=(0, 20)
    )
    # With lambda this small the star adds no signal, which leaves the published model.
    silent = Precession(series.pulsar, 200, fix={"lambda": 1e-12, "chi": 45})
    result = polhode.fit(series, silent, noise=noise, precision=0.1)
    assert result.ln_bayes == pytest.approx(0, abs=0.3)
    for name in ("log10_amplitude", "index"):
        assert (
            float(row[f"{name}_q05"])
            < np.median(result.samples[f"red_{name}"])
            < float(row[f"{name}_q95"])
        )


@pytest.mark.parametrize("lambda_", [3.5e-4, 0.012])
def test_a_star_injected_into_real_toas_is_recovered(shared, lambda_):
    series = read_toas(shared, "jodrell", "B1745-12")
    pulsar, truth = (
        series.pulsar,
        {"chi": 45, "phi": 10, "e2": 5, "a": 0.9, "precession_period": 480},
    )
    spin = {
        "spin_period": pulsar.spin_period,
        "spin_period_derivative": pulsar.spin_period_derivative,
    }
    signal = Star(**spin, **truth, lambda_=lambda_).timing(series.mjd, "residual").total
    injected = replace(series, value=series.value + signal, synthetic=True)
    result = polhode.fit(injected, Precession(pulsar, (300, 1100)), precision=0.2)
    assert result.trusted
    assert result.ln_bayes > 5
    for name, value in truth.items():
        assert 0.001 < np.mean(result.samples[name] < value) < 0.999, name


def test_a_pulsar_of_pint_s_examples_gives_no_detection():
    from pint.config import examplefile

    series = polhode.read(examplefile("NGC6440E.tim"), par=examplefile("NGC6440E.par"))
    assert polhode.fit(series, Precession(series.pulsar, (50, 400)), precision=0.2).ln_bayes < 1
