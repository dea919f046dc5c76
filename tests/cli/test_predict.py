from io import StringIO

import numpy as np
import pytest

from polhode import Star

OPTIONS = (
    "--spin-period 0.405 --spin-period-derivative -6e-14 --precession-period 511 --chi 40 "
    "--phi 65 --e2 1 --lambda 0.15 --a 0.6 --phase 0.3 --epoch 50000"
)
STAR = Star(
    spin_period=0.405,
    spin_period_derivative=-6e-14,
    precession_period=511,
    chi=40,
    phi=65,
    e2=1,
    lambda_=0.15,
    a=0.6,
    phase=0.3,
    epoch=50000,
)
GRID = "--start 50000 --end 50000.3 --step 0.1"


def table(run):
    assert run.status == 0, run.err
    return np.genfromtxt(StringIO(run.out), delimiter=",", names=True)


@pytest.mark.parametrize("observable", ["period", "frequency", "nudot", "residual"])
def test_columns(cli, observable):
    rows = table(cli(*f"predict {OPTIONS} {GRID} --window 100 --observable {observable}".split()))
    assert rows.dtype.names == ("mjd", "geometric", "spindown", "total")
    assert len(rows) == 4
    expected = STAR.timing(rows["mjd"], observable, 100)
    for name in rows.dtype.names[1:]:
        np.testing.assert_array_equal(rows[name], getattr(expected, name))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_dates_keeps_its_order(cli, tmp_path, encoding):
    path = tmp_path / "dates"
    path.write_bytes('MJD\r\n# nights\r\n50100.5 # good\r\n\r\n"5.0D4",\r\n'.encode(encoding))
    assert list(table(cli("predict", *OPTIONS.split(), "--times", path))["mjd"]) == [50100.5, 50000]


@pytest.mark.parametrize(
    ("text", "cause"), [("50000\nsoon\n", "line 2"), ("50000,5\n", "line 1"), ("", "no date")]
)
def test_bad_files_of_dates(cli, tmp_path, text, cause):
    (tmp_path / "dates").write_text(text)
    run = cli("predict", *OPTIONS.split(), "--times", tmp_path / "dates")
    assert (run.status, run.out) == (2, "")
    assert cause in run.err and "dates" in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (OPTIONS, "--times"),
        (f"{OPTIONS} --start 2 --end 1 --step 1", "before"),
        (f"{OPTIONS} --start 1 --end 2 --step 1e-9", "limit"),
        (f"{OPTIONS} --start nan --end 2 --step 1", "finite"),
        (f"{OPTIONS.replace('--chi 40', '')} {GRID}", "--chi"),
        (f"{OPTIONS.replace('1 --lambda 0.15', '25 --lambda 0.2')} {GRID}", "separatrix"),
    ],
)
def test_bad_options(cli, line, cause):
    run = cli("predict", *line.split())
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err
