"""The cost of fitting TOAs, beside PINT's loading, and its growth with their number.

Usage: python benchmarks/arrivals.py FOLDER, which holds B1828-11 and B1642-03 from `polhode fetch`.
"""

import multiprocessing
import re
import sys
import time
from dataclasses import replace
from io import StringIO
from pathlib import Path

import polhode

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pint_offline import offline

TARGET = 10


def read(folder: Path, name: str) -> polhode.Series:
    return polhode.read(folder / f"{name}.tim", par=folder / f"{name}.par")


def pint_loading(folder: Path, series: polhode.Series) -> float:
    """CPU seconds for stock PINT to load the model and the TOAs, imports apart."""
    from pint.models import get_model
    from pint.toa import get_TOAs

    with offline():
        started = time.process_time()
        model = get_model(StringIO(series.par_text))
        get_TOAs(folder / "B1828-11.tim", model=model, ephem="DE421", include_bipm=False)
        return time.process_time() - started


def thinned_fit(series: polhode.Series, step: int) -> tuple[int, float, float]:
    """Points, CPU seconds and peak GB for a fit of every `step`th TOA."""
    rows = ("mjd", "value", "error", "design", "backend", "radio_frequency")
    series = replace(series, **{name: getattr(series, name)[::step] for name in rows})
    started = time.process_time()
    polhode.fit(series, polhode.Precession(series.pulsar, (1000, 3000)), precision=0.1, threads=1)
    # getrusage would count the parent's memory too.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e6
    return len(series), time.process_time() - started, peak


def main(folder: Path) -> int:
    series = read(folder, "B1828-11")
    loading = min(pint_loading(folder, series) for _ in range(2))
    model = polhode.Precession(series.pulsar, (400, 600))
    polhode.fit(series.between(end=50500), model, precision=1)  # loads or compiles the kernels
    ratios = []
    for drift in (False, True):
        started = time.process_time()
        result = polhode.fit(series, replace(model, drift=drift), threads=1)
        seconds = time.process_time() - started
        ratios.append(seconds / loading)
        print(
            f"drift {drift}: {result}, {seconds:.1f} s: "
            f"{ratios[-1]:.1f} times PINT's {loading:.1f} s (target {TARGET})",
            flush=True,
        )

    one, two = (polhode.fit(series, model, precision=0.1, threads=n).seconds for n in (1, 2))
    print(f"speed of two threads over one: {one / two:.2f}", flush=True)

    large = read(folder, "B1642-03")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.starmap(thinned_fit, [(large, 4), (large, 1)], chunksize=1)
    for points, seconds, peak in runs:
        print(f"B1642-03, {points} TOAs: {seconds:.0f} s, {peak:.2f} GB")
    points, seconds, peak = (after / before for before, after in zip(*runs, strict=True))
    print(
        f"{points:.1f} times the points: {seconds:.1f} times the time, {peak:.1f} times the memory"
    )
    return int(max(ratios) > TARGET or runs[-1][2] > 2 or max(seconds, peak) > points)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
