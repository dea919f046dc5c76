"""Compare polhode's residuals with tempo2's, for every NAME.par and NAME.tim under a folder.

Usage: python benchmarks/tempo2_residuals.py FOLDER, with tempo2 on the PATH and $TEMPO2 set.

Both programs get tempo2's clock files, and the ephemeris that polhode finds. A pair agrees if it
has the same TOAs, errors within 1%, and residuals within 20 microseconds after their mean. tempo2
divides the phase by F0 and polhode by f(t), so the residuals are compared as printed, and again
with polhode's rescaled by f(t) / F0.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import polhode

MICROSECONDS, ERROR_RATIO = 20.0, 0.01
# polhode does not apply these, by design.
NOISE_OR_EPHEMERIS = re.compile(r"\s*(TN|T2E|ECORR|WAVE|S?IFUNC|EPHEM\s)", re.I)


def stated(par_text: str, key: str) -> str:
    return "".join(re.findall(rf"^{key}\s+(\S+)", par_text, re.M)[:1])


def tempo2_rows(tim: Path, par: Path, series: polhode.Series) -> np.ndarray:
    """Barycentric date, residual and error in seconds, for each TOA that tempo2 would fit."""
    lines = par.read_text(errors="replace").splitlines()
    lines = [line for line in lines if not NOISE_OR_EPHEMERIS.match(line)]
    lines += [f"EPHEM {stated(series.par_text, 'EPHEM')}"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.par").write_text("\n".join([*lines, ""]))
        command = ["tempo2", "-nofit", "-npsr", "1", "-nobs", str(2 * len(series) + 1000)]
        command += ["-f", "a.par", str(tim.resolve()), "-output", "general2"]
        command += ["-s", "ROW {bat} {pre} {err} {sat}\n"]
        printed = subprocess.run(command, capture_output=True, text=True, cwd=folder).stdout
    words = [line.split()[1:] for line in printed.splitlines() if line.startswith("ROW ")]
    rows = np.array(words, dtype=float).reshape(-1, 4) * [1, 1, 1e-6, 1]
    # general2 prints the TOAs outside a flagged START or FINISH too.
    for key, limit in re.findall(r"^(START|FINISH)\s+(\S+)\s+[12]\b", "\n".join(lines), re.M):
        rows = rows[(rows[:, 3] - float(limit)) * (1 if key == "START" else -1) > -1e-10]
    return rows[np.lexsort((rows[:, 2], rows[:, 0]))][:, :3]


def differences(series: polhode.Series, rows: np.ndarray) -> tuple[float, float, float]:
    """The largest in the residuals, as printed and rescaled, in microseconds; and in the errors."""
    seconds = (series.mjd - float(stated(series.par_text, "PEPOCH"))) * 86400
    frequency, term = np.zeros(len(series)), np.ones(len(series))
    for order in range(13):
        frequency += float(stated(series.par_text, f"F{order}") or 0) * term
        term = term * seconds / (order + 1)
    ratio = frequency / float(stated(series.par_text, "F0"))
    gaps = (series.value - rows[:, 1], series.value * ratio - rows[:, 1])
    printed, rescaled = (1e6 * float(np.abs(gap - gap.mean()).max()) for gap in gaps)
    return printed, rescaled, float(np.abs(series.error / rows[:, 2] - 1).max())


def main(folder: Path) -> int:
    pairs = [(par.with_suffix(".tim"), par) for par in sorted(folder.rglob("*.par"))]
    pairs = [(tim, par) for tim, par in pairs if tim.is_file()]
    found, refused, differing = [], 0, 0
    print("pair,toas,as_printed_us,rescaled_us,error_ratio,trusted,result")
    for tim, par in pairs:
        name = par.relative_to(folder).with_suffix("")
        try:
            series = polhode.read(tim, par=par)
        except polhode.InputError as error:
            refused += 1
            print(f'{name},,,,,,"refused: {error}"', flush=True)
            continue
        rows = tempo2_rows(tim, par, series)
        if len(rows) == len(series):
            found.append(differences(series, rows))
            agrees = found[-1][1] < MICROSECONDS and found[-1][2] < ERROR_RATIO
            figures = ",".join(f"{figure:.3g}" for figure in found[-1])
            result = "agrees" if agrees else "differs"
        else:
            agrees, figures, result = False, ",,", f"tempo2 has {len(rows)} TOAs"
        differing += not agrees
        print(f"{name},{len(series)},{figures},{not series.doubts},{result}", flush=True)
    agreeing = len(pairs) - refused - differing
    print(f"# {len(pairs)} pairs: {agreeing} agree, {differing} differ, {refused} refused")
    for label, column in zip(("as printed", "rescaled"), np.array(found).T, strict=False):
        print(f"# {label}: median {np.median(column):.2g} us, largest {column.max():.3g} us")
    return int(differing > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
