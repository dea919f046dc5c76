"""The five hypotheses on PSR B1257+12, with its planets taken out of the timing model.

python benchmarks/compare_planets.py B1257+12.tim B1257+12.par [START]

START, an MJD, leaves out the earlier TOAs. The cost grows as the cube of the span.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

import polhode
from polhode.cli.compare import comparison_table

PERIODS, PLANETS = (50, 120), (66.54, 98.21)
ORBITAL = re.compile(r"\s*(BINARY|PB|T0|A1|OM|ECC)(_\d)?\s")


def main(tim: str, par: str, start: str | None = None) -> int:
    with tempfile.TemporaryDirectory() as folder:
        lines = Path(par).read_text().splitlines(keepends=True)
        isolated = Path(folder) / "isolated.par"
        isolated.write_text("".join(line for line in lines if not ORBITAL.match(line)))
        series = polhode.read(tim, par=isolated).between(start)
    model = polhode.Precession(series.pulsar, PERIODS)
    found = polhode.compare(series, model, forecast=False, widen=False, precision=0.3, threads=1)
    print(comparison_table(found.summary()), *found.warnings, sep="\n")
    for name, entry in found.summary()["models"].items():
        period = entry["parameters"].get("period") or entry["parameters"].get("precession_period")
        print(name, period, f"{entry['seconds']:.0f} s")
    orbit, star = found.models["orbit"], found.models["precession"]
    period = np.median(orbit.samples["period"])
    return int(orbit.ln_bayes <= star.ln_bayes or min(abs(period - np.array(PLANETS))) > 0.1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else __doc__)
