"""Calibration with every noise term on, and false alarms under noise that the model lacks.

python benchmarks/false_alarms.py calibrate DRAWS NOISE_SETS FOLDER
python benchmarks/false_alarms.py SETS

The series is synthetic: 60 observations in 8 years, each at 600 and at 1400 MHz, with a glitch.
"""

import sys
from dataclasses import replace

import numpy as np

import polhode
from polhode.results.wording import is_detection

PULSAR, GLITCH, ERROR = polhode.Pulsar(0.5, 1e-14, "synthetic"), 56000.0, 1e-4
MODEL = polhode.Precession(PULSAR, (250, 1000))
YEAR = 365.25


def template() -> polhode.Series:
    rng = np.random.default_rng(0)
    mjd = np.repeat(np.sort(rng.uniform(55000, 58000, 60)), 2)
    megahertz, since = np.tile([600.0, 1400.0], 60), np.maximum(mjd - GLITCH, 0) / 1000
    spin = np.vander((mjd - 56500) / 1000, 3)
    return polhode.Series(
        mjd + np.tile([0, 1e-5], 60),
        np.zeros(120),
        ERROR * rng.uniform(0.7, 1.5, 120),
        "residual",
        pulsar=PULSAR,
        design=np.column_stack([spin, megahertz**-2, since > 0, since, since**2]),
        radio_frequency=megahertz,
        par_text=f"F0 2\nF1 -4e-14\nPEPOCH 56500\nGLEP_1 {GLITCH}\n",
        synthetic=True,
    )


def waves(mjd: np.ndarray, spectrum, rng: np.random.Generator) -> np.ndarray:  # noqa: ANN001
    """Noise whose one-sided spectrum, in s^2 yr, is a function of cycles a year."""
    step = YEAR / np.ptp(mjd) / 8
    frequencies = step * np.arange(1, 4000)
    amplitudes = np.sqrt(spectrum(frequencies) * step) * (rng.normal(size=(3999, 2)) @ [1, 1j])
    return (np.exp(2j * np.pi * np.outer(mjd / YEAR, frequencies)) @ amplitudes).real


def noise(series: polhode.Series, kind: str, rng: np.random.Generator) -> np.ndarray:
    mjd, count = series.mjd, len(series)
    total = waves(mjd, lambda f: 3e-9 * f**-2.7, rng) * (1400 / series.radio_frequency) ** 2
    total += ERROR * np.repeat(rng.normal(size=count // 2), 2)
    tails = rng.standard_t(3, count) if kind == "heavy tails" else rng.normal(size=count)
    if kind == "a broken power law":  # flat up to a 500-day period, then steep
        total += waves(mjd, lambda f: 3e-7 / (1 + (f * 500 / YEAR) ** 2) ** 3, rng)
    else:
        total += waves(mjd, lambda f: 1e-8 * f**-4.5, rng)
    if kind == "unlisted glitches":  # three steps in frequency, of 3e-11 to 3e-10 of it
        for epoch, size in zip(
            rng.uniform(55000, 58000, 3), 10 ** rng.uniform(-10.5, -9.5, 3), strict=True
        ):
            total -= size * 86400 * np.maximum(mjd - epoch, 0)
    return total + series.error * tails


def false_alarms(sets: int) -> None:
    series = template()
    for number, kind in enumerate(("heavy tails", "a broken power law", "unlisted glitches")):
        found = []
        for seed in range(sets):
            values = noise(series, kind, np.random.default_rng([number, seed]))
            fit = polhode.fit(
                replace(series, value=values), MODEL, precision=0.3, seed=seed, threads=1
            )
            found.append(
                (fit.ln_bayes, is_detection(fit.ln_bayes, fit.ln_bayes_error), fit.trusted)
            )
        ln_bayes, detected, trusted = np.array(found).T
        print(
            f"{kind}: {detected.sum():.0f} of {sets} detected ({detected @ trusted:.0f} trusted), "
            f"largest {ln_bayes.max():.1f}, {sets - trusted.sum():.0f} untrusted",
            flush=True,
        )


def calibrate(draws: int, noise_sets: int, folder: str) -> None:
    series = template()
    series = replace(series, value=noise(series, "as assumed", np.random.default_rng(1)))
    counts = {"draws": draws, "noise_sets": noise_sets, "injections": 0}
    summary = polhode.calibrate(series, MODEL, **counts, out=folder, workers=0).summary()
    print(
        *(f"{key}: {summary[key]}" for key in ("passed", "ranks", "false_alarms", "warnings")),
        sep="\n",
    )


if __name__ == "__main__":
    if sys.argv[1] == "calibrate":
        calibrate(int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
    else:
        false_alarms(int(sys.argv[1]))
