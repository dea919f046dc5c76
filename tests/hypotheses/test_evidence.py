"""Each route to an evidence, against a plain one."""

from dataclasses import replace

import numpy as np
import pytest
import references
from scipy.special import logsumexp

import polhode
from polhode import Noise, Precession, Pulsar, Series
from polhode.analysis.forecast import early_arena
from polhode.analysis.residual_checks import check_residuals
from polhode.hypotheses.interface import Arena
from polhode.hypotheses.orbit import Orbit
from polhode.hypotheses.periodic import weigh_rival
from polhode.hypotheses.switching import Switching
from polhode.hypotheses.waveform import UserRival, weigh_user_rival
from polhode.noise.evidence import weigh_noise
from polhode.sampling import nested
from polhode.sampling.block_sampler import Integral, integrate_blocks
from polhode.sampling.logits import ln_logistic
from polhode.sampling.mixture import broad
from polhode.sampling.workers import working

PULSAR = Pulsar(0.4, 6e-14)
CONVERGED = {"effective_samples": 1000, "pareto_k": 0.1, "largest_weight": 0.001}


def arena_of(noise, amplitude=1.0, period=(250, 350), size=40, seed=0):
    rng = np.random.default_rng(seed)
    mjd = np.sort(rng.uniform(50000, 51500, size))
    value = 1e-3 * (amplitude * np.sin(2 * np.pi * mjd / 300) + rng.normal(size=size))
    series = Series(mjd, value, 1e-3, "residual")
    return Arena(series, Precession(PULSAR, period, epoch=50750), noise, 0.0)


@pytest.fixture
def workers():
    with working(0, 1) as each:
        yield each


@pytest.mark.parametrize("rival", [Orbit(PULSAR, 300), Switching(PULSAR)])
def test_the_engine_agrees_with_the_mean_likelihood_of_the_prior(rival, workers):
    arena, rng = arena_of(Noise("white")), np.random.default_rng(1)
    days, count = arena.series.mjd - 50750, 50_000
    draws = {"phase": rng.random(count), "period": 250 * (350 / 250) ** rng.random(count)}
    if isinstance(rival, Orbit):
        signals = references.orbit_delay(days, draws | references.orbit_prior(rng, count, 300))
    else:
        draws |= references.switching_prior(rng, count)
        signals = references.switching_delay(PULSAR, days, draws)
    ratios = references.white_ln_ratio(arena.series, signals, 3)
    found = weigh_rival(rival, arena, 0.07, workers)
    assert found.ln_bayes > 1 and not found.doubts
    assert found.ln_bayes == pytest.approx(logsumexp(ratios) - np.log(len(ratios)), abs=0.25)


def test_blockwise_sampling_recovers_from_a_poor_start(workers):
    centre, width = np.array([[1.0], [-0.5], [0.3], [2.0]]), 0.15

    def score(points):
        ln_normal = -(((points - centre) / width) ** 2) / 2 - np.log(width * np.sqrt(2 * np.pi))
        return 7 + ln_normal.sum(axis=0) - ln_logistic(points)

    blocks = [slice(0, 2), slice(2, 4)]
    start = [[(block, broad([0.0, 0.0], [1.5, 1.5])) for block in blocks]]
    found = integrate_blocks(score, start, blocks, 0.03, workers)
    assert found.error <= 0.03 and found.ln_evidence == pytest.approx(7, abs=0.1)
    np.testing.assert_allclose(found.points.std(axis=1), width, rtol=0.12)


def test_the_early_data_have_the_same_noise_process_as_the_whole():
    priors = {"log10_amplitude": (-12, -9), "index": (2, 5)}
    whole = arena_of(Noise("red", **priors))
    early, gaps = early_arena(whole, 51000)[0], []
    series, span, terms = early.series, np.ptp(whole.series.mjd), whole.likelihood.terms
    for point in np.random.default_rng(0).normal(size=(8, 4)):
        values = references.red_parameters(whole.series, point, **priors)
        dense = references.DenseGaussian(
            references.white_errors(series, values),
            references.red_waves(series.mjd, values, span, terms),
            references.polynomial(series.mjd, 3),
        )
        gaps.append(early.likelihood.at(point).ln_null - dense.ln_likelihood(series.value))
    assert len(series) == np.count_nonzero(whole.series.mjd < 51000)
    assert np.ptp(gaps) < 0.02


class Wave(polhode.Hypothesis):
    name = "wave"
    priors = {"size": (0.0, 0.005)}  # noqa: RUF012

    def delay(self, mjd, values):
        return values["size"] * np.sin(2 * np.pi * mjd / 300)


def test_a_users_hypothesis_agrees_with_quadrature(workers, monkeypatch):
    monkeypatch.setattr(nested, "_LIVE_POINTS", 150)
    arena = arena_of(Noise("white"))
    sizes = (np.arange(400) + 0.5) / 400 * 0.005
    signals = np.outer(sizes, np.sin(2 * np.pi * arena.series.mjd / 300))
    wanted = logsumexp(references.white_ln_ratio(arena.series, signals, 3)) - np.log(400)
    null = weigh_noise(arena, 0.1, workers)
    found = weigh_user_rival(UserRival(Wave()), arena, null, 0.1, workers)
    assert found.ln_bayes == pytest.approx(wanted, abs=0.15) and not found.doubts
    assert np.mean(found.samples["size"]) == pytest.approx(1e-3, abs=5e-4)


def test_the_guard_finds_a_needle_that_nested_sampling_missed(workers, monkeypatch):
    arena = arena_of(Noise("white"), amplitude=2.0)
    wave = 2e-3 * np.sin(2 * np.pi * arena.series.mjd / 300)

    def signals(points):
        # The signal is there only in the outermost 1e-5 of the prior.
        return np.outer(points[0] < -np.log(1e5), wave)

    blind = Integral(0.0, 0.03, np.zeros((1, 5)), np.zeros(1), CONVERGED)
    monkeypatch.setattr(nested, "nested_evidence", lambda *_: blind)
    found, doubts = nested.guarded_evidence(signals, 1, arena.likelihood, np.empty(0), 0.1, workers)
    wanted = references.white_ln_ratio(arena.series, wave, 3) - np.log(1e5)
    assert wanted > 5 and found.ln_evidence == pytest.approx(wanted, abs=0.3)
    assert "nautilus missed" in doubts[0]


@pytest.mark.parametrize(("error", "effective"), [(3.0, 1000), (0.05, 3)])
def test_a_second_search_that_failed_is_no_agreement(error, effective, workers, monkeypatch):
    good = Integral(10.0, 0.05, np.zeros((1, 5)), np.zeros(1), CONVERGED)
    failed = replace(good, error=error, diagnostics=CONVERGED | {"effective_samples": effective})
    monkeypatch.setattr(nested, "nested_evidence", lambda *_: good)
    monkeypatch.setattr(nested, "_searched_evidence", lambda *_: failed)
    likelihood = arena_of(Noise("white")).likelihood
    _, doubts = nested.guarded_evidence(None, 1, likelihood, np.empty(0), 0.1, workers)
    assert "the second search: the sampler did not converge" in doubts[0]


def test_the_checks_pass_noise_and_fail_what_is_left_in_it():
    def checks(arena, signal=0.0):
        return check_residuals(arena.series, arena.silence + signal, arena.likelihood)

    quiet = [checks(arena_of(Noise("white"), 0, size=80, seed=seed)) for seed in range(60)]
    assert all(each["consistent"] for each in quiet)
    assert 0 < sum(each["period_p"] < 0.2 for each in quiet) <= 18
    loud = arena_of(Noise("white"), 2.0, size=80)
    found = checks(loud)
    assert not found["consistent"] and found["correlation_p"] < 1e-3
    assert found["period"] == pytest.approx(300, rel=0.05) and found["period_p"] < 1e-9
    assert checks(loud, 2e-3 * np.sin(2 * np.pi * loud.series.mjd / 300))["consistent"]
    spiked = arena_of(Noise("white"), 0, size=80)
    value = spiked.series.value + 0.008 * (np.arange(80) == 30)
    found = checks(replace(spiked, series=replace(spiked.series, value=value)))
    assert found["consistent"] and found["outlier_p"] < 1e-3
