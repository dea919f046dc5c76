"""The scatter of each hypothesis's evidence over seeds, on PSR B1828-11 before its glitch.

python benchmarks/seeds.py B1828-11.tim B1828-11.par
"""

import sys

import numpy as np

import polhode

GLITCH, SEEDS = 55041.75, 8


def main(tim: str, par: str) -> None:
    series = polhode.read(tim, par=par).between(None, GLITCH)
    model, found = polhode.Precession(series.pulsar, (400, 600)), {}
    for seed in range(SEEDS):
        settings = {"precision": 0.2, "seed": seed, "threads": 1}
        comparison = polhode.compare(series, model, forecast=False, widen=False, **settings)
        print(seed, comparison.models, f"{comparison.seconds:.0f} s", flush=True)
        for name, each in comparison.models.items():
            found.setdefault(name, []).append((each.ln_bayes, each.ln_bayes_error, each.trusted))
    for name, rows in found.items():
        values, errors, trusted = np.array(rows).T
        print(
            f"{name}: {values.mean():.2f}, scatter {values.std(ddof=1):.2f}, stated "
            f"{np.sqrt(np.mean(errors**2)):.2f}, {trusted.sum():.0f} of {SEEDS} trusted"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
