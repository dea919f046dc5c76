import csv
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from polhode import InputError, Star
from polhode.physics.harmonics import window_gain
from polhode.physics.timing import total_of_many

SPIN = {"spin_period": 0.405043321630, "spin_period_derivative": 6.002513e-14}
OBSERVABLES = ("period", "frequency", "nudot", "residual")
DATES = np.linspace(-400, 900, 14)

# Values from an independent numerical integration of Euler's equations.
with (Path(__file__).parent / "forward.csv").open() as file:
    FORWARD = {
        case: list(rows) for case, rows in groupby(csv.DictReader(file), lambda r: r["case"])
    }


def star(**values):
    usual = {"chi": 40, "phi": 65, "e2": 1, "lambda_": 0.15, "a": 0.6, "phase": 0.3}
    return Star(**{**SPIN, "precession_period": 511, **usual, **values})


def grazing(miss, **values):
    """A star whose beam passes `miss` degrees from L at MJD 0."""
    x, y, z = star(**values).angular_momentum(0)
    chi, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    return star(chi=chi + miss, phi=phi, **values)


@pytest.mark.parametrize("case", FORWARD)
def test_reference_curves(case):
    table = {
        key: np.array([float(r[key]) for r in FORWARD[case]]) for key in [*FORWARD[case][0]][1:]
    }
    chi, phi, e2, lambda_, a = (table[k][0] for k in ("chi_deg", "phi_deg", "e2", "lambda", "a"))
    one = star(chi=chi, phi=phi, e2=e2, lambda_=lambda_, a=a, phase=0)
    timing = one.timing(511 * table["cycles"], "period")
    for ours, theirs in zip(timing, (table["geometric_ns"], table["spindown_ns"]), strict=True):
        assert np.abs(ours - theirs).max() <= 1e-6 * np.abs(theirs).max()
    assert one.swing == pytest.approx(table["swing_deg"][0], abs=1e-5)
    assert one.epsilon == pytest.approx(table["epsilon"][0], rel=1e-7)


STARS = {
    "smooth": star(),
    "drifting": star(drift=-0.03),
    "long axis": star(e2=100, lambda_=0.3, drift=0.02),
    "spike inside": grazing(-1e-3, drift=0.02),
    "spike outside": grazing(1e-3),
    "long-axis spike": grazing(1e-3, e2=100, lambda_=0.3),
}


@pytest.mark.parametrize("name", STARS)
@pytest.mark.parametrize("term", [0, 1])
def test_observables_are_derivatives_of_each_other(name, term):
    one = STARS[name]
    dates = np.append(DATES, [0.02, -0.3])
    step = np.where(np.abs(dates) < 1, 2e-6, 1e-3) if term == 0 else 1e-2

    def slope(observable):
        before, after = (one.timing(dates + s * step, observable)[term] for s in (-1, 1))
        return (after - before) / (2 * step * 86400)

    period = one.timing(dates, "period")[term]
    np.testing.assert_allclose(1e9 * one.spin_period * slope("residual"), period, rtol=1e-4)
    frequency = one.timing(dates, "frequency")[term]
    np.testing.assert_allclose(frequency, -1e-9 * period / one.spin_period**2, rtol=1e-12)
    np.testing.assert_allclose(slope("frequency"), one.timing(dates, "nudot")[term], rtol=1e-4)


@pytest.mark.parametrize("name", ["smooth", "spike outside", "long-axis spike"])
@pytest.mark.parametrize("window", [100, 700])
def test_a_window_is_a_parabola_fitted_to_the_residuals(name, window):
    one, date = STARS[name], 31.0
    # Gauss panels that shrink towards the step at MJD 0.
    edges = np.concatenate([side * np.logspace(-6, 3, 90) for side in (-1, 1)])
    edges = np.unique(np.clip(edges, date - window / 2, date + window / 2))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half = np.diff(edges)[:, None] / 2
    days, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    for term, residual in enumerate(one.timing(days, "residual")):
        _, slope, bend = np.polynomial.polynomial.polyfit(days - date, residual, 2, w=weights**0.5)
        period, nudot = (one.timing(date, kind, window)[term] for kind in ("period", "nudot"))
        assert period == pytest.approx(1e9 * one.spin_period * slope / 86400, rel=1e-6, abs=0)
        assert nudot == pytest.approx(-2 * bend / 86400**2 / one.spin_period, rel=1e-6, abs=0)


@pytest.mark.parametrize("observable", OBSERVABLES)
@pytest.mark.parametrize("window", [0, 100])
def test_closed_forms_for_spikes_match_the_series(monkeypatch, observable, window):
    from polhode.physics import harmonics
    from polhode.physics import timing as _timing

    stars = [star(drift=0.03), star(chi=3, drift=-0.02), star(e2=3, lambda_=5, chi=140)]
    series = [one.timing(DATES, observable, window).geometric for one in stars]

    def only_the_torque(function, stars, largest_grid):
        return harmonics.resolve(function, stars, largest_grid * (function.__name__ != "rate"))

    monkeypatch.setattr(_timing, "resolve", only_the_torque)
    for one, expected in zip(stars, series, strict=True):
        closed = one.timing(DATES, observable, window).geometric
        assert 0 < np.abs(closed - expected).max() < 1e-8 * np.ptp(expected)


@pytest.mark.parametrize("miss", [1e-7, -1e-7])
def test_a_pass_through_l_moves_the_pulse_by_half_a_turn(miss):
    one = grazing(miss)
    before, after = one.timing([-0.1, 0.1], "residual").geometric
    assert (after - before) / one.spin_period == pytest.approx(np.sign(miss) / 2, abs=1e-3)


def test_a_spiked_residual_has_no_mean():
    one = grazing(1e-2)
    midpoints = (np.arange(100_000) + 0.5) * 511e-5
    assert abs(one.timing(midpoints, "residual").geometric.mean()) < 1e-7


def test_the_gain_of_a_100_day_window():
    assert window_gain(np.array(np.pi * 100 / 250), 2) == pytest.approx(0.89, abs=0.003)
    for derivative in (1, 2):
        below, above = window_gain(np.array([0.3 - 1e-12, 0.3]), derivative)
        assert below == pytest.approx(above, abs=1e-11)


def test_half_a_turn_of_phi_is_half_a_cycle():
    turned = star(phi=245, phase=0.8).timing(DATES, "period")
    np.testing.assert_allclose(turned, star().timing(DATES, "period"), rtol=1e-9)


def test_a_star_that_spins_up_has_the_opposite_spindown_term():
    up = star(spin_period_derivative=-SPIN["spin_period_derivative"]).timing(DATES, "nudot")
    np.testing.assert_array_equal(up.spindown, -star().timing(DATES, "nudot").spindown)


@pytest.mark.parametrize("observable", OBSERVABLES)
def test_many_stars_at_once_match_each_alone(observable):
    stars = [replace(one, precession_period=400 + 30 * i) for i, one in enumerate(STARS.values())]
    samples = {k.rstrip("_"): np.array([vars(one)[k] for one in stars]) for k in vars(stars[0])}
    together = total_of_many(*SPIN.values(), samples, 0, DATES, observable, 50)
    for row, one in zip(together, stars, strict=True):
        alone = one.timing(DATES, observable, 50).total
        np.testing.assert_allclose(row, alone, atol=1e-8 * np.ptp(alone))


def test_extreme_stars_give_finite_signals():
    rng = np.random.default_rng(1)
    choices = {
        "chi": [0, 1e-9, 0.2, 45, 90, 180],
        "phi": [0, 1e-9, 90, 180, 33],
        "e2": [0, 1e-12, 1.1, 4000, 2e12],
        "lambda": [0, 1e-12, 0.01, 1, 1e6],
        "a": [0, 0.5, 1],
        "phase": [0, 0.25, 0.4],
        "precession_period": [511],
    }
    samples = {name: rng.choice(values, 150) for name, values in choices.items()}
    for observable, window in (("period", 0), ("nudot", 0), ("residual", 0), ("nudot", 100)):
        signal = total_of_many(*SPIN.values(), samples, 0, np.array([0, 77.0]), observable, window)
        assert np.isfinite(signal).all()
        assert not signal[samples["lambda"] == 0].round(20).any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, "pdot"), "observable"),
        ((0, "period", -1), "window"),
        ((np.nan, "period"), "finite"),
        ((1e5, "period"), "drift"),
    ],
)
def test_impossible_requests(arguments, cause):
    with pytest.raises(InputError, match=cause):
        star(drift=-0.01).timing(*arguments)
