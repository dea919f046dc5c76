from io import StringIO

import numpy as np
import pytest

STAR = (
    "--spin-period 1 --spin-period-derivative 1e-14 --precession-period 500 --chi 88 "
    f"--lambda {np.tan(np.radians(4))} --epoch 50000"
)


def table(run):
    assert run.status == 0, run.err
    return np.genfromtxt(StringIO(run.out), delimiter=",", names=True)


def test_the_papers_sinusoid(cli):
    rows = table(cli("beam", "--pulses", 3000))
    np.testing.assert_allclose(rows["shape"][[0, 50, 150]], [0.292, 0.611, 0.437], atol=1e-3)
    np.testing.assert_allclose(rows["core_width_deg"], 2.45)
    assert 0 < np.std(rows["shape_simulated"] - rows["shape"]) < 0.03


def test_a_star_drives_the_impact_angle(cli):
    rows = table(cli("beam", *STAR.split(), "--iota", 87, "--kappa", 1))
    np.testing.assert_allclose(rows["mjd"][[0, 100]], [50000, 50250])
    np.testing.assert_allclose(rows["beta_deg"][[0, 100]], [5, -3])
    assert rows["core_width_deg"][0] < rows["core_width_deg"][100]
    placed = table(cli("beam", *STAR.split(), "--cone-radius", 2))
    np.testing.assert_allclose(placed["beta_deg"][[0, 100]], [5.9, -2.1])


def test_dates_of_disappearance_and_interpulse(cli):
    run = cli("beam", *f"{STAR} --iota 85 --beam-radius 4 --start 50000 --end 50500".split())
    header, pulse, first, second = (line.split(",") for line in run.out.splitlines())
    assert header == ["component", "appears_mjd", "disappears_mjd"]
    chi, wobble, edge = np.radians([88, 4, 89])
    cosine = (np.cos(chi) * np.cos(wobble) - np.cos(edge)) / (np.sin(chi) * np.sin(wobble))
    days = 500 * np.arccos(cosine) / (2 * np.pi)
    assert [float(cell) for cell in pulse[1:]] == pytest.approx(
        [50000 + days, 50500 - days], abs=1e-3
    )
    assert (first[:2], second[::2]) == (["interpulse", ""], ["interpulse", ""])


@pytest.mark.parametrize(
    "line",
    ["--start 1", "--blobs 0", "--pulses -1", "--beta0 nan", "--chi 3", f"{STAR} --beam-radius 3"],
)
def test_bad_options(cli, line):
    run = cli("beam", *line.split())
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)


def test_a_fitted_star(cli, tmp_path):
    dates = "--start 50000 --end 51500 --step 30"
    (tmp_path / "a.csv").write_text(cli("simulate", *f"{STAR} {dates} --noise 0.005".split()).out)
    fixed = [f"--fix={pair}" for pair in ("chi=88", "a=1")]
    options = *STAR.split()[:6], *fixed, "--model=axisymmetric", "--max-swing=10", "--no-report"
    assert cli("fit", tmp_path / "a.csv", *options, "--out", tmp_path / "fit").status == 0
    fitted = table(cli("beam", "--from", tmp_path / "fit", *dates.split()))
    true = table(cli("beam", *f"{STAR} {dates}".split()))
    np.testing.assert_allclose(fitted["beam_angle_deg"], true["beam_angle_deg"], atol=0.1)
    still = table(cli("beam", "--from", tmp_path / "fit", "--lambda", 0))
    np.testing.assert_allclose(still["beam_angle_deg"], 88)
