"""Outliers are marked and listed, and change nothing else in a report."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polhode
from polhode.report import compare_page, fit_page, study_page

STORED = Path(__file__).parents[1] / "fixtures" / "format-1"
ROWS = [4, 11, 12]
TERMS = ("white", "spin", "dispersion", "outliers")


def spoiled(kind, size):
    """A stored result under red noise, with outliers of these sizes times its scatter."""
    stored = polhode.load(STORED / kind)
    series, shift = stored.series, np.zeros(len(stored.series))
    shift[ROWS] = np.multiply(size, series.value.std())
    series = replace(series, value=series.value + shift)

    def fit(result):
        return replace(
            result,
            series=series,
            noise=polhode.Noise("red"),
            red_noise=shift / 10,
            noise_terms=TERMS,
            outliers=tuple({"mjd": mjd, "sigma": 40.0} for mjd in series.mjd[ROWS]),
            outlier_rows=tuple(ROWS),
        )

    def hypothesis(found):
        curves = {"error": found.curves["error"] + 30 * abs(shift)}
        curves["residual"] = found.curves["residual"] + shift
        return replace(found, curves=found.curves | curves)

    if kind == "fit":
        return fit(stored)
    if kind == "study":
        return replace(stored, series=series, fits={n: fit(f) for n, f in stored.fits.items()})
    models = {name: hypothesis(found) for name, found in stored.models.items()}
    return replace(stored, series=series, models=models, precession=fit(stored.precession))


def marks(axes):
    red = [line for line in axes.lines if line.get_marker() in ("v", "x", "^")]
    return {line.get_marker(): list(line.get_xdata()) for line in red}


@pytest.mark.parametrize(
    ("kind", "figure"), [("fit", "fit"), ("study", "best_fits"), ("compare", "fits")]
)
def test_outliers_are_marked_at_the_edge_and_set_no_limit(kind, figure):
    near, far = (spoiled(kind, size) for size in ([0, 0, 0], [1e4, -1e4, 1e4]))
    first, second, third = far.series.mjd[ROWS]
    drawn = [getattr(each.plot, figure)().axes for each in (near, far)]
    for plain, axes in zip(*drawn, strict=True):
        assert_allclose(axes.get_ylim(), plain.get_ylim())
        assert marks(axes) == {"^": [first, third], "v": [second], "x": []}
        axes.set_ylim(-1e12, 1e12)
        assert marks(axes)["x"] == [first, second, third]


def test_outliers_change_no_spectrum_finding_or_rms():
    near, far = (spoiled("study", size) for size in ([0, 0, 0], [0, 1e4, 1e4]))
    for plain, line in zip(*(x.plot.spectrum().axes[0].lines for x in (near, far)), strict=True):
        assert_allclose(line.get_ydata(), plain.get_ydata())
    assert study_page.page(far).findings == study_page.page(near).findings
    assert far.summary()["best_fits"] == near.summary()["best_fits"]


@pytest.mark.parametrize(("kind", "report"), [("fit", fit_page), ("compare", compare_page)])
def test_pages_list_the_outliers_and_name_the_noise_terms(kind, report):
    outcome = spoiled(kind, 40)
    page, old = report.page(outcome), report.page(polhode.load(STORED / kind))
    (table,) = next(each.parts for each in page.sections if each.title == "Outliers")
    assert_allclose([float(row[0]) for row in table.rows], outcome.series.mjd[ROWS], 0, 1e-5)
    assumed = " ".join(page.assumptions)
    assert "(DM) noise" in assumed and "3 found" in assumed and "ECORR" not in assumed
    assert "Outliers" not in [each.title for each in old.sections]
    assert "outlier" not in " ".join(old.assumptions)
