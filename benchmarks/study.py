"""The cost of a study's inference as a multiple of one fit's, on one thread and warm.

Usage: python benchmarks/study.py PERIOD.csv, with the period residuals of PSR B1828-11.
"""

import statistics
import sys
import time
from collections.abc import Callable

import polhode

TARGET = 15
SEEDS = range(5)


def main(path: str) -> int:
    series = polhode.read(path)
    model = polhode.Precession(polhode.Pulsar(0.405043321630, 6.002513e-14), 511)

    def seconds(infer: Callable[..., object], seed: int) -> float:
        started = time.process_time()
        infer(series, model, seed=seed, threads=1)
        return time.process_time() - started

    seconds(polhode.study, 0)  # loads or compiles the kernels
    pairs = [(seconds(polhode.fit, seed), seconds(polhode.study, seed)) for seed in SEEDS]
    fit, study = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"fit {fit:.2f} s, study {study:.2f} s of CPU: {study / fit:.1f} times (target {TARGET})")
    return int(study / fit > TARGET)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
