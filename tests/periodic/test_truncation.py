"""Loud timing noise beyond the last Fourier term must not pass for a signal's high harmonics."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from polhode.periodic.truncation import bias_of_signal

import polhode
from polhode import InputError, Noise, Precession, Series
from polhode.analysis import compare, settings
from polhode.analysis.forecast import early_arena
from polhode.analysis.limits import _refit
from polhode.hypotheses.built_in import contenders
from polhode.hypotheses.interface import Arena
from polhode.noise.modes import null_anchor
from polhode.periodic.problem import Problem

QUICK = {"precision": 0.4, "threads": 1}


def loud_noise(size):
    """A synthetic power law that stays above the errors for 25 multiples of 1 / span."""
    rng, multiples = np.random.default_rng(0), np.arange(1, 200)
    mjd = np.sort(rng.uniform(50000, 54000, size))
    cycles = np.outer(mjd - 50000, multiples) / 4000 + rng.random(len(multiples))
    red = np.cos(2 * np.pi * cycles) @ (0.1 * multiples**-3.5 * rng.rayleigh(size=len(multiples)))
    return Series(mjd, red + rng.normal(0, 1e-5, size), 1e-5, "residual")


@pytest.fixture
def few_terms(monkeypatch):
    """Defaults small enough for a quick fit to outgrow them."""
    monkeypatch.setattr(settings, "_USUAL_TERMS", 10)
    monkeypatch.setattr(settings, "_FEWEST_TERMS", 10)


@pytest.fixture
def model(b1828):
    return Precession(b1828, 2000, model="axisymmetric")


def test_terms_that_the_user_chose_are_kept_and_the_fit_is_not_trusted(model):
    result = polhode.fit(loud_noise(200), model, noise=Noise("red", terms=10), **QUICK)
    assert result.ln_bayes > 3 and not result.trusted
    assert result.diagnostics["red_terms"] == 10
    assert any("try --red-terms" in warning for warning in result.warnings)


def test_the_default_terms_grow_until_noise_alone_is_no_detection(model, few_terms):
    result = polhode.fit(loud_noise(200), model, noise="red", **QUICK)
    assert result.trusted
    assert result.ln_bayes < 3
    assert result.diagnostics["red_terms"] > 10
    # An upper limit's refit has fewer cycles, and must not fall back to fewer terms.
    again = _refit(result, (3000, 3000))
    assert again.diagnostics["red_terms"] >= result.diagnostics["red_terms"]


def test_a_fit_whose_terms_cannot_grow_is_not_trusted(model, few_terms, monkeypatch):
    monkeypatch.setattr(settings, "_MOST_GROWN_TERMS", 11)
    result = polhode.fit(loud_noise(200), model, noise="red", **QUICK)
    assert not result.trusted
    assert any("try --min-red-terms" in warning for warning in result.warnings)


@pytest.fixture
def no_rivals(monkeypatch):
    monkeypatch.setattr(
        compare, "contenders", lambda *given: dict(islice(contenders(*given).items(), 2))
    )


def test_a_comparison_grows_one_noise_for_all(model, few_terms, no_rivals):
    found = polhode.compare(loud_noise(200), model, forecast=False, widen=False, **QUICK)
    assert found.precession.diagnostics["red_terms"] > 10
    assert found.models["precession"].ln_bayes < 3


def test_no_run_of_a_comparison_that_fits_fast_noise_is_trusted(model, no_rivals):
    found = polhode.compare(loud_noise(200), model, noise=Noise("red", terms=10), **QUICK)
    entry = found.summary()["models"]["precession"]
    assert not any(each["trusted"] for each in (entry, entry["widened"], entry["forecast"]))
    assert any("before the forecast: up to" in warning for warning in found.warnings)


@pytest.mark.parametrize(("period", "charged"), [(4000 / 14, True), (4000 / 6.5, False)])
def test_a_signal_of_any_form_is_charged_beyond_the_last_term(model, period, charged):
    series = loud_noise(200)
    likelihood = Arena(series, replace(model, epoch=52000), Noise("red", terms=12), 0.0).likelihood
    point = null_anchor(Problem.of_noise(likelihood)).point
    signal = 1e-5 * np.sin(2 * np.pi * series.mjd / period)
    assert bool(bias_of_signal(likelihood, point, signal, 10.0)) == charged


def test_a_forecast_has_the_terms_of_the_whole(model):
    arena = Arena(loud_noise(200), replace(model, epoch=52000), Noise("red"), 0.0)
    assert early_arena(arena, True)[0].likelihood.terms == arena.likelihood.terms == 100


@pytest.mark.parametrize("terms", [{"terms": 5, "min_terms": 5}, {"min_terms": 0}, {"terms": 2.5}])
def test_impossible_terms_are_refused(terms):
    with pytest.raises(InputError, match="terms"):
        Noise("red", **terms)
