"""Stars injected into real TOAs are found, and PINT's example pulsars show none.

Usage: python benchmarks/recovery.py PSR.tim PSR.par, for a slow pulsar with no signal of its own.
"""

import sys
from dataclasses import replace

import numpy as np
from pint.config import examplefile

import polhode

TRUTH = {"chi": 45, "phi": 10, "e2": 5, "a": 0.9, "precession_period": 480}
# Lambda, and a factor on the spin-down rate for signals that no real wobble would reach.
STARS = [(1e-4, 1), (2e-4, 1), (3.5e-4, 1), (1e-3, 1), (0.01, 1), (0.01, 10)]
EXAMPLES = [
    ("NGC6440E.tim", "NGC6440E.par"),
    ("B1855+09_NANOGrav_dfg+12.tim", "B1855+09_NANOGrav_dfg+12_TAI.par"),
    ("B1855+09_NANOGrav_9yv1.tim", "B1855+09_NANOGrav_9yv1.gls.par"),
    ("J1614-2230_NANOGrav_12yv3.wb.tim", "J1614-2230_NANOGrav_12yv3.wb.gls.par"),
    ("J0740+6620.FCP+21.wb.tim", "J0740+6620.FCP+21.wb.DMX3.0.par"),
]


def injections(series: polhode.Series) -> int:
    failures = 0
    for lambda_, factor in STARS:
        spin, slowing = series.pulsar.spin_period, factor * series.pulsar.spin_period_derivative
        star = polhode.Star(
            spin_period=spin, spin_period_derivative=slowing, lambda_=lambda_, **TRUTH
        )
        signal = star.timing(series.mjd, "residual").total
        injected = replace(series, value=series.value + signal, synthetic=True)
        model = polhode.Precession(polhode.Pulsar(spin, slowing), (300, 1100))
        result = polhode.fit(injected, model, precision=0.2)
        ranks = [
            np.mean(result.samples[name] < value)
            for name, value in {**TRUTH, "lambda": lambda_}.items()
        ]
        periods = np.quantile(result.samples["precession_period"], [0.05, 0.95])
        print(
            f"S/N {np.linalg.norm(signal / result.fitted_error):.0f}: {result}, "
            f"period {periods.round(2)}, ranks of the truth {min(ranks):.2f} to {max(ranks):.2f}",
            flush=True,
        )
        failures += not (result.trusted and min(ranks) > 0.002 and max(ranks) < 0.998)
    return failures


def examples() -> int:
    failures = 0
    for tim, par in EXAMPLES:
        series = polhode.read(examplefile(tim), par=examplefile(par))
        model = polhode.Precession(series.pulsar, (series.span / 12, series.span / 2))
        result = polhode.fit(series, model, precision=0.3)
        print(f"{tim}: {result}, in {result.seconds:.0f} s", flush=True)
        failures += result.ln_bayes > 3 or not result.trusted
    return failures


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(int(injections(polhode.read(sys.argv[1], par=sys.argv[2])) + examples() > 0))
