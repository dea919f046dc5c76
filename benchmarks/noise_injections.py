"""Synthetic waves and outliers added to real multi-frequency TOAs.

python benchmarks/noise_injections.py FOLDER NAME...
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import polhode

PERIOD, PERIODS = 430.0, (300, 700)
SETTINGS = {"precision": 0.3, "threads": 1}


def added(series: polhode.Series, delay: np.ndarray) -> polhode.Series:
    return replace(series, value=series.value + delay, synthetic=True)


def measure(series: polhode.Series, rng: np.random.Generator) -> None:
    model = polhode.Precession(series.pulsar, PERIODS)
    plain = polhode.fit(series, model, **SETTINGS)
    # Six times the error of a wave's amplitude under white and red noise, or so.
    samples, years = plain.samples, series.span / 365.25
    red = 100 ** samples["red_log10_amplitude"] * (PERIOD / 365.25) ** samples["red_index"]
    red = np.median(red) * (365.25 * 86400) ** 2 / (12 * np.pi**2 * years)
    wave = (
        9
        * np.sqrt(2 / np.sum(plain.fitted_error**-2) + red)
        * np.sin(2 * np.pi * series.mjd / PERIOD)
    )

    scale = (1400 / series.radio_frequency) ** 2
    chromatic = added(series, wave * scale / np.quantile(scale, 0.75) * 4)
    fooled = polhode.fit(chromatic, model, **SETTINGS)
    compared = polhode.compare(chromatic, model, forecast=False, widen=False, **SETTINGS)

    sinusoid = added(series, wave)
    found = polhode.fit(sinusoid, model, **SETTINGS)
    spin_only = polhode.Noise("red", without=("dispersion",))
    without = polhode.fit(sinusoid, model, noise=spin_only, **SETTINGS)

    rows = rng.choice(len(series), 6, replace=False)
    spikes = np.zeros(len(series))
    spikes[rows] = 40 * plain.fitted_error[rows] * rng.choice([-1, 1], 6)
    spoilt = polhode.fit(added(sinusoid, spikes), model, **SETTINGS)
    named = np.isin(series.mjd[rows], [each["mjd"] for each in spoilt.outliers]).sum()

    def shown(result: polhode.Result) -> str:
        return f"{result.ln_bayes:.1f}" + "*" * (not result.trusted)

    cells = [series.pulsar.name, len(series), shown(plain), shown(fooled), compared.decision]
    cells += [shown(found), shown(without), shown(spoilt), f"{named} of 6"]
    print("|", " | ".join(map(str, cells)), f"| {len(plain.outliers)} |", flush=True)


def main(folder: Path, names: list[str]) -> None:
    print("| Pulsar | TOAs | As it is | DM wave | compare | Sinusoid | Without DM noise |", end="")
    print(" With outliers | Named | Its own outliers |\n(* is not trusted)")
    for name in names:
        series = polhode.read(folder / f"{name}.tim", par=folder / f"{name}.par")
        measure(series, np.random.default_rng(0))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
