"""How a survey scales: two workers against one, and the driver's memory from 20 pulsars to 200.

    python benchmarks/survey.py [speed] [memory]

The pulsars are synthetic tables. Each survey runs in a fresh process on the local cluster, whose
scheduler is in the driver and counts towards its memory. The speed needs two idle cores.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# The peak is the driver's own: its child processes, which do the fits, are not counted.
DRIVER = """
import json, resource, sys, time
import polhode

started = time.perf_counter()
survey = polhode.run_survey(*sys.argv[1:3], compare=False, **json.loads(sys.argv[3]))
assert all(row["status"] == "ok" for row in survey.rows)
unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
print(time.perf_counter() - started, peak)
"""

# The defaults of a real survey: red noise, a free period, upper limits and reports.
SPEED_PULSARS = 20
# Quick fits, whose stored results are as large as those of slow ones.
QUICK = {"period": 500, "noise": "white", "report": False}


def archive(folder: Path, count: int) -> Path:
    """Tables of 100 timing residuals over eight years, with white noise."""
    folder.mkdir()
    for index in range(count):
        rng = np.random.default_rng(index)
        rows = np.column_stack(
            [np.sort(rng.uniform(55000, 58000, 100)), rng.normal(0, 1e-3, 100), np.full(100, 1e-3)]
        )
        header = "# synthetic\nmjd,residual_s,error_s"
        np.savetxt(folder / f"S{index}.csv", rows, delimiter=",", header=header, comments="")
        (folder / f"S{index}.par").write_text(f"PSR S{index}\nP0 0.5\nP1 1e-14\n")
    return folder


def survey(folder: Path, **options: object) -> tuple[float, float]:
    """The seconds that a survey takes, start-up included, and its driver's peak memory in MB."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", DRIVER, str(folder), out, json.dumps(options)]
        seconds, peak = map(float, subprocess.check_output(command).split())
    return seconds, peak


def speed(scratch: Path) -> None:
    survey(archive(scratch / "warm", 1), workers=0)  # compiles the kernels, if that is still to do
    folder = archive(scratch / "speed", SPEED_PULSARS)
    one, two = (survey(folder, workers=workers)[0] for workers in (1, 2))
    print(f"{SPEED_PULSARS} pulsars: {one:.1f} s on one worker, {two:.1f} s on two")
    print(f"speed-up {one / two:.2f} (target 1.7)")


def memory(scratch: Path) -> None:
    few, many = (survey(archive(scratch / str(n), n), workers=2, **QUICK)[1] for n in (20, 200))
    print(f"driver's peak memory: {few:.0f} MB for 20 pulsars, {many:.0f} MB for 200")
    print(f"ratio {many / few:.2f}")


if __name__ == "__main__":
    parts = {"speed": speed, "memory": memory}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
