"""Ten clear synthetic injections of each hypothesis, on the dates and errors of a real pulsar.

    python benchmarks/compare_injections.py J0426+4933.tim J0426+4933.par [FIRST LAST]

Every series has white noise and a power law. A signal is drawn from its hypothesis's prior until it
is clear: its signal-to-noise ratio under the true noise lies from 30 to 100. Noise and the
quasi-periodic process are made in the time domain, not on the Fourier basis that fits them.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import polhode
from polhode.hypotheses.interface import Context
from polhode.hypotheses.orbit import Orbit
from polhode.hypotheses.quasiperiodic import Quasiperiodic
from polhode.hypotheses.switching import Switching
from polhode.units import DAY, YEAR_DAYS

HYPOTHESES = ("noise", "precession", "quasiperiodic", "orbit", "switching")
PERIODS = (150.0, 600.0)
CLEAR = (30, 100)
EACH, TARGET, PRECISION = 10, 45, 0.2


def log_flat(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def noise_covariance(series: polhode.Series, rng: np.random.Generator) -> np.ndarray:
    """The stated errors, and a power law summed on a grid eight times finer than 1 / span."""
    amplitude, index = 10 ** rng.uniform(-11.5, -10.5), rng.uniform(3, 6)
    yearly = np.arange(1, 2000) / (8 * series.span) * YEAR_DAYS
    variances = (amplitude * YEAR_DAYS * DAY) ** 2 / (12 * np.pi**2) * yearly**-index * yearly[0]
    waves = np.exp(2j * np.pi * np.outer(series.mjd / YEAR_DAYS, yearly))
    return np.diag(series.error**2) + ((waves * variances) @ waves.conj().T).real


def star(series: polhode.Series, period: float, rng: np.random.Generator) -> np.ndarray:
    while True:
        e2, wobble = np.expm1(rng.uniform(0, np.log1p(4000))), rng.uniform(0, 0.2)
        if e2 * wobble**2 >= 1:
            continue
        drawn = polhode.Star(
            spin_period=series.pulsar.spin_period,
            spin_period_derivative=series.pulsar.spin_period_derivative,
            precession_period=period,
            chi=np.degrees(np.arccos(rng.random())),
            phi=rng.uniform(0, 180),
            e2=e2,
            lambda_=wobble,
            a=rng.random(),
            phase=rng.random(),
            epoch=series.mjd[0],
        )
        if drawn.swing < 3:
            return drawn.timing(series.mjd, "residual").total


def wandering(series: polhode.Series, period: float, rng: np.random.Generator) -> np.ndarray:
    """A spin-down rate with the covariance of the quasi-periodic model, integrated twice."""
    model = polhode.Precession(series.pulsar, PERIODS)
    prior = Quasiperiodic.default(Context(series, model, polhode.Noise("white"), 0.0))
    rms, coherence = log_flat(prior.rms, rng), log_flat(prior.coherence, rng)
    weights, size = rng.random() ** np.arange(4), 2**15
    turns = np.arange(1, 5)[:, None] * np.minimum(np.arange(size), size - np.arange(size))
    kernel = weights @ (
        np.exp(-((turns / coherence) ** 2) / 2) * np.cos(2 * np.pi * turns / period)
    )
    power = np.maximum(np.fft.rfft(kernel / weights.sum()).real, 0)
    daily = rms * np.fft.irfft(np.sqrt(power) * np.fft.rfft(rng.standard_normal(size)))
    slowing = series.pulsar.spin_period_derivative / series.pulsar.spin_period
    delay = slowing * DAY**2 * daily[: int(series.span) + 2].cumsum().cumsum()
    return np.interp(series.mjd - series.mjd[0], np.arange(len(delay)), delay)


def signal(truth: str, series: polhode.Series, rng: np.random.Generator) -> np.ndarray:
    period = log_flat(PERIODS, rng)
    if truth in ("precession", "quasiperiodic"):
        return (star if truth == "precession" else wandering)(series, period, rng)
    hypothesis = Switching(series.pulsar)
    if truth == "orbit":
        hypothesis = Orbit(series.pulsar, float(np.sqrt(np.prod(PERIODS))))
    quantiles = rng.random((len(hypothesis.names), 1))
    if truth == "orbit":
        quantiles[1] **= 0.25  # a flat eccentricity: a circular orbit is a bare sinusoid
    shape = hypothesis.from_quantiles(quantiles)
    draws = dict(
        zip(hypothesis.names, shape, strict=True), period=np.array([period]), phase=rng.random(1)
    )
    return hypothesis.delay(series.mjd - series.mjd[0], draws)[0]


def injection(number: int, series: polhode.Series) -> tuple[str, float, polhode.Series]:
    """The hypothesis, the signal-to-noise ratio and the data of one injection."""
    truth, rng = HYPOTHESES[number % len(HYPOTHESES)], np.random.default_rng([5, number])
    root = np.linalg.cholesky(noise_covariance(series, rng))
    timing_model, _ = np.linalg.qr(np.linalg.solve(root, series.design))
    values, ratio = np.zeros(len(series)), 0.0
    while truth != "noise" and not CLEAR[0] < ratio < CLEAR[1]:
        values = signal(truth, series, rng)
        white = np.linalg.solve(root, values)
        ratio = float(np.linalg.norm(white - timing_model @ (timing_model.T @ white)))
    values = values + root @ rng.standard_normal(len(series))
    return truth, ratio, replace(series, value=values, synthetic=True, par_text="")


def main(tim: str, par: str, first: str = "0", last: str = str(5 * EACH)) -> int:
    series, tally = polhode.read(tim, par=par), Counter()
    model = polhode.Precession(series.pulsar, PERIODS)
    for number in range(int(first), int(last)):
        truth, ratio, data = injection(number, series)
        found = polhode.compare(
            data, model, forecast=False, widen=False, precision=PRECISION, seed=number, threads=1
        )
        scores = {name: each.ln_bayes for name, each in found.models.items()}
        behind = scores[found.best] - scores[truth]
        tally[truth, "wins" if behind == 0 else "ties" if behind <= 1 else "loses"] += 1
        said = found.decision if found.decision in (truth, "undecided", "none") else "wrong"
        tally[truth, "right" if said == truth else said] += 1
        print(
            f"{number} {truth} S/N {ratio:.0f}: {found.decision};",
            *(f"{name} {score:.1f}" for name, score in scores.items()),
            f"; {found.seconds:.0f} s",
            *([] if found.trusted else ["NOT TRUSTED", *found.warnings]),
            file=sys.stderr,
        )
    columns = ("wins", "ties", "loses", "right", "undecided", "none", "wrong")
    print("| True hypothesis |", " | ".join(columns), "|\n|" + "---|" * 8)
    for truth in HYPOTHESES:
        print(f"| {truth} |", " | ".join(str(tally[truth, each]) for each in columns), "|")
    lost = sum(tally[truth, "loses"] for truth in HYPOTHESES)
    print(
        f"The true hypothesis lost by more than 1 in {lost}; the target allows {5 * EACH - TARGET}."
    )
    return int(lost > 5 * EACH - TARGET)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (3, 5) else __doc__)
