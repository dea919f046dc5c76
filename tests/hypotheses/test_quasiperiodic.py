"""The quasi-periodic process, against a dense matrix built from its kernel in the time domain."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from polhode import Noise, Precession, Pulsar, Series
from polhode.hypotheses.interface import Arena
from polhode.hypotheses.quasiperiodic import Quasiperiodic
from polhode.hypotheses.quasiperiodic_search import weigh_peak
from polhode.noise.evidence import weigh_noise
from polhode.noise.quasiperiodic import ScaledWhite, WithPeak
from polhode.sampling.workers import working

PULSAR = Pulsar(0.4, 6e-14)
DAY, YEAR = 86400.0, 365.25


def sinusoid(cycles, size=200, span=6000, amplitude=2e-3, error=1e-4):
    """Synthetic residuals on random dates."""
    rng = np.random.default_rng(0)
    days = np.r_[0, np.sort(rng.uniform(0, span, size - 2)), span]
    value = amplitude * np.sin(2 * np.pi * cycles * days / span) + error * rng.normal(size=size)
    return Series(50000 + days, value, error, "residual")


def arena_of(series, noise, periods=(400, 600)):
    return Arena(series, Precession(PULSAR, periods, epoch=53000), noise, 0.0)


def process_matrix(series, values, steps=100):
    """The documented covariance of the spin-down rate, integrated twice at each of two dates."""
    period, rms, tau = (10 ** values[f"log10_{name}"] for name in ("period", "rms", "coherence"))
    lags = np.arange(-3, series.span / min(period, 5 * tau) * 4 * steps + 3)
    lags, n = lags * min(period, 5 * tau) / (4 * steps), np.arange(1, 5)[:, None]
    shares = values["harmonic_ratio"] ** np.arange(4)
    kernel = shares @ (np.exp(-((n * lags / tau) ** 2) / 2) * np.cos(2 * np.pi * n * lags / period))
    kernel *= (rms * PULSAR.spin_period_derivative / PULSAR.spin_period) ** 2 / shares.sum()
    gaps = np.abs(np.subtract.outer(series.mjd, series.mjd))
    if series.observable == "nudot":
        return CubicSpline(lags, kernel)(gaps) / PULSAR.spin_period**2
    integral = CubicSpline(lags, kernel).antiderivative(4)
    return (integral(gaps) - integral(0, 1) * gaps - integral(0, 3) * gaps**3 / 6) * DAY**4


def noise_matrix(series, values, terms):
    if "error_scale" in values:
        return np.diag((values["error_scale"] * series.error) ** 2)
    per_year = np.arange(1, terms + 1) * YEAR / series.span
    power = 100 ** values["red_log10_amplitude"] / (12 * np.pi**2) * (YEAR * DAY) ** 2
    power *= per_year ** -values["red_index"] * per_year[0]
    waves = np.exp(2j * np.pi * np.outer(series.mjd / YEAR, per_year))
    white = (values["efac_all"] * series.error) ** 2 + 100 ** values["log10_equad_all"]
    return ((waves * power) @ waves.conj().T).real + np.diag(white)


def dense_ln_likelihood(series, matrix):
    degree = 3 if series.observable == "residual" else 2
    free = np.linalg.qr(np.vander(series.mjd - series.mjd.mean(), degree), "complete")[0][
        :, degree:
    ]
    matrix, data = free.T @ matrix @ free, free.T @ series.value
    return -(data @ np.linalg.solve(matrix, data) + np.linalg.slogdet(matrix)[1]) / 2


def logits(peak, *values):
    shares = [
        (v - low) / (high - low)
        for v, (low, high) in zip(values, peak.ranges.values(), strict=True)
    ]
    return np.log(shares) - np.log1p(-np.array(shares))


@pytest.mark.parametrize("noise", [Noise("white"), Noise("red", terms=30)], ids=["white", "red"])
@pytest.mark.parametrize("cycles", [12, 12.5])
def test_the_likelihood_is_that_of_the_documented_kernel(noise, cycles):
    series, rng = sinusoid(cycles), np.random.default_rng(1)
    peak = Quasiperiodic.over(PULSAR, (400, 600), series.span).widened()
    base = arena_of(series, noise).likelihood
    likelihood = WithPeak(base if base.blocks else ScaledWhite(base), peak, 0.0)
    gaps = []
    for tau in np.geomspace(250, 1900, 12):
        period, rms = 6000 / cycles + rng.normal(0, 10), 10 ** rng.uniform(-3.8, -2.8)
        own = logits(peak, *np.log10([period, rms, tau]), rng.uniform(0.001, 1))
        noise_point = [rng.uniform(-0.6, 0.2), rng.normal(), -0.7, -1] if base.blocks else [-0.45]
        point = np.insert(noise_point, likelihood.own.start, own)
        values = likelihood.parameters(point)
        matrix = process_matrix(series, values) + noise_matrix(series, values, 30)
        gaps.append(likelihood.at(point).ln_null - dense_ln_likelihood(series, matrix))
    assert np.ptp(gaps) < 0.1


@pytest.mark.parametrize("observable", ["residual", "nudot"])
def test_lines_that_reach_zero_frequency_follow_the_kernel_too(observable):
    rng, noise = np.random.default_rng(2), sinusoid(0, size=80, amplitude=0, error=1.0)
    peak = Quasiperiodic(PULSAR, (100, 3000), (100, 2000))
    own = [
        logits(peak, *np.log10([p, 2e-3, tau]), 0.5) for p, tau in rng.uniform(200, 1900, (6, 2))
    ]
    for point in own:
        error = {"residual": 1e-3, "nudot": 1e-16}[observable]
        series = Series(noise.mjd, error * noise.value, error, observable)
        white = ScaledWhite(arena_of(series, Noise("white")).likelihood)
        likelihood = WithPeak(white, peak, 0.0)
        values = likelihood.parameters(np.r_[0.0, point])
        plain = noise_matrix(series, values, 0)
        wanted = dense_ln_likelihood(series, plain + process_matrix(series, values))
        found = likelihood.at(np.r_[0.0, point]).ln_null - white.at(np.zeros(1)).ln_null
        assert found == pytest.approx(wanted - dense_ln_likelihood(series, plain), abs=0.05)


def test_a_point_left_out_is_predicted_as_by_the_dense_matrix():
    series = sinusoid(12.5, size=60)
    peak = Quasiperiodic.over(PULSAR, (400, 600), series.span)
    likelihood = WithPeak(arena_of(series, Noise("red", terms=10)).likelihood, peak, 0.0)
    point = np.r_[0.0, 0.0, logits(peak, *np.log10([480, 3e-4, 1500]), 0.2), -0.7, -1]
    values, design = likelihood.parameters(point), np.vander((series.mjd - 53000) / 3000, 3)
    matrix = process_matrix(series, values) + noise_matrix(series, values, 10)
    free = np.linalg.qr(design, "complete")[0][:, 3:]
    precision = free @ np.linalg.solve(free.T @ matrix @ free, free.T)
    covariance = likelihood.at(point)
    misses, variances = covariance.leave_one_out(np.zeros(60))
    np.testing.assert_allclose(misses, precision @ series.value / precision.diagonal(), atol=2e-6)
    np.testing.assert_allclose(variances + covariance.error**2, 1 / precision.diagonal(), 0.01)


def evidence(arena, peak, precision):
    with working(0, 1) as workers:
        return weigh_peak(peak, arena, weigh_noise(arena, precision, workers), precision, workers)


def test_the_evidence_does_not_depend_on_whether_the_span_holds_whole_cycles():
    peak = Quasiperiodic.over(PULSAR, (400, 600), 6000)
    arenas = (arena_of(sinusoid(cycles, 80), Noise("red")) for cycles in (12, 12.5))
    whole, half = (evidence(arena, peak, 0.5).ln_bayes for arena in arenas)
    assert whole > 30 and half == pytest.approx(whole, rel=0.1)


def test_a_process_of_no_height_has_no_evidence():
    peak = Quasiperiodic(PULSAR, (400, 600), (300, 500), rms=(1e-12, 1e-11))
    found = evidence(arena_of(sinusoid(12, 40, amplitude=1e-4), Noise("white")), peak, 0.03)
    assert found.ln_bayes == pytest.approx(0, abs=0.1)


def test_the_evidence_is_the_mean_of_the_dense_likelihood_over_the_prior():
    series, rng = sinusoid(5, 30, 1500, 1.5e-3, 1e-3), np.random.default_rng(2)
    noise = Noise("red", terms=12, log10_amplitude=(-12, -10), index=(3, 5))
    peak = Quasiperiodic(PULSAR, (250, 350), (300, 500), rms=(1e-4, 1e-2))

    def draws(count, **ranges):
        return [{name: rng.uniform(*ends) for name, ends in ranges.items()} for _ in range(count)]

    # Nearly all of the likelihood lies at these EFACs and EQUADs, with or without the process.
    white = {"log10_efac": (-1, 0.4), "log10_equad_all": (-6, -2.6)}
    noises = [
        noise_matrix(series, each | {"efac_all": 10 ** each["log10_efac"]}, 12)
        for each in draws(6000, red_log10_amplitude=(-12, -10), red_index=(3, 5), **white)
    ]
    ranges = {"log10_period": np.log10([250, 350]), "log10_coherence": np.log10([300, 500])}
    own = draws(1500, log10_rms=(-4, -2), harmonic_ratio=(0, 1), **ranges)
    processes = 4 * [process_matrix(series, each, steps=10) for each in own]
    wanted = logsumexp(
        [dense_ln_likelihood(series, a + b) for a, b in zip(noises, processes, strict=True)]
    ) - logsumexp([dense_ln_likelihood(series, each) for each in noises])
    found = evidence(arena_of(series, noise, (250, 350)), peak, 0.1)
    assert wanted > 1 and found.ln_bayes == pytest.approx(wanted, abs=0.35)
