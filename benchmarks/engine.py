"""How a table's fit scales with threads and rows, and what the whole process costs.

Usage: python benchmarks/engine.py NUDOT.csv, with the spin-down rates of PSR B1828-11.
Run it on an idle machine: the threads and the processes are timed by the wall clock.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

import polhode

SPIN, SLOWING = 0.405043321630, 6.002513e-14
MODEL = polhode.Precession(polhode.Pulsar(SPIN, SLOWING), 511)


def medians(repeats: int, *jobs: Callable[[int], object]) -> list[float]:
    """Each job's median time. They take turns, so that a change of load falls on all."""
    times = np.empty((repeats, len(jobs)))
    for seed, column in np.ndindex(times.shape):
        started = time.perf_counter()
        jobs[column](seed)
        times[seed, column] = time.perf_counter() - started
    return [statistics.median(column) for column in times.T]


def main(path: str) -> int:
    series = polhode.read(path).between(end=51300)
    rng = np.random.default_rng(0)
    mjd = np.repeat(series.mjd, 10) + rng.uniform(-5, 5, 10 * len(series))
    # Noisier by sqrt(10), so that the posterior is as sharp as before and only the rows differ.
    result = polhode.fit(series, MODEL)
    error = np.repeat(result.fitted_error, 10) * np.sqrt(10)
    longer = polhode.Series(
        mjd, result.star().timing(mjd, "nudot").total + rng.normal(0, error), error, "nudot"
    )
    one, two, rows = medians(
        21,
        lambda seed: polhode.fit(series, MODEL, seed=seed, threads=1),
        lambda seed: polhode.fit(series, MODEL, seed=seed, threads=2),
        lambda seed: polhode.fit(longer, MODEL, seed=seed, threads=1),
    )

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "polhode", "fit", path, "--end", "51300", "--no-report"]
        command += ["--spin-period", str(SPIN), "--spin-period-derivative", str(SLOWING)]
        command += ["--precession-period", "511", "--out", f"{folder}/out"]
        imports = [sys.executable, "-c", "import numba, scipy.special, xarray"]
        uncached = {**os.environ, "NUMBA_CACHE_DIR": f"{folder}/cache"}
        process, baseline = medians(
            5,
            lambda _: subprocess.run(command, check=True, capture_output=True),
            lambda _: subprocess.run(imports, check=True),
        )
        (cold,) = medians(
            1, lambda _: subprocess.run(command, check=True, capture_output=True, env=uncached)
        )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6

    print(f"one fit {one:.3f} s; a warm process {process:.1f} s; one that compiles {cold:.0f} s")
    checks = [
        ("speed of two threads over one", one / two, one / two >= 1.6, "at least 1.6"),
        ("time of ten times the rows", rows / one, rows / one < 2, "under 2"),
        ("warm process over the imports", process / baseline, process <= 3 * baseline, "at most 3"),
        ("peak memory in GB", peak, peak < 1, "under 1"),
    ]
    for name, value, met, target in checks:
        print(f"{name}: {value:.2f} (target {target}){'' if met else ' MISSED'}")
    return int(not all(check[2] for check in checks))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
