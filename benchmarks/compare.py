"""All five hypotheses on the TOAs of PSR B1828-11, and their cost as a multiple of one fit's.

    python benchmarks/compare.py B1828-11.tim B1828-11.par [--drift] [--precision X] [--out DIR]

The forecast starts at the glitch. Both runs are on one thread and at the same precision.
"""

import argparse
import sys
import time

import polhode
from polhode.cli.compare import comparison_table

TARGET = 30
PERIODS, GLITCH = (400, 600), 55041.75


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("tim")
    parser.add_argument("par")
    parser.add_argument("--drift", action="store_true")
    parser.add_argument("--precision", type=float, default=0.03)
    parser.add_argument("--out")
    given = parser.parse_args()
    series = polhode.read(given.tim, par=given.par)
    model = polhode.Precession(series.pulsar, PERIODS, drift=given.drift)
    settings = {"precision": given.precision, "threads": 1}

    started = time.process_time()
    comparison = polhode.compare(series, model, forecast=GLITCH, **settings)
    between = time.process_time()
    print(comparison_table(comparison.summary()), *comparison.warnings, sep="\n", flush=True)
    if given.out:
        comparison.save(given.out)
    # The comparison has loaded the kernels, so only it pays for that.
    resumed = time.process_time()
    result = polhode.fit(series, model, **settings)
    fit, compare = time.process_time() - resumed, between - started
    print(result)
    print(f"fit {fit:.0f} s, compare {compare:.0f} s of CPU: {compare / fit:.1f} times ({TARGET=})")
    return int(compare / fit > TARGET)


if __name__ == "__main__":
    sys.exit(main())
