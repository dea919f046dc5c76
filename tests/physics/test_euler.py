import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polhode import InputError, Star
from polhode.physics import integrate_euler

CYCLES = np.linspace(-0.45, 0.5, 12)


def star(**values):
    usual = {"chi": 40, "phi": 65, "e2": 1, "lambda_": 0.15, "a": 0.6, "phase": 0.3}
    spin = {"spin_period": 0.405, "spin_period_derivative": 6e-14, "precession_period": 512}
    return Star(**{**spin, **usual, **values})


def assert_twins(one, observable, tolerance=1e-7, cycles_away=0):
    slow = integrate_euler(one, 512 * CYCLES, observable, full_torque=False)
    dates = 512 * (CYCLES + cycles_away)
    np.testing.assert_allclose(one.angular_momentum(dates), slow.angular_momentum, atol=tolerance)
    floor = {"period": 1e-11, "nudot": 1e-26, "residual": 1e-13}[observable]
    for fast, twin in zip(one.timing(dates, observable), slow.timing, strict=True):
        assert np.abs(fast - twin).max() <= tolerance * np.abs(twin).max() + floor


@settings(max_examples=20)
@given(
    chi=st.sampled_from([0, 1e-3, 0.2, 89.99, 90]) | st.floats(0, 90),
    phi=st.floats(1, 179),
    e2=st.just(0) | st.floats(-3, 3.6).map(lambda x: 10**x),
    lambda_=st.floats(-2.9, 0.4).map(lambda x: 1.01 * 10**x),
    a=st.floats(0, 1),
    phase=st.floats(0, 1),
    observable=st.sampled_from(["period", "nudot", "residual"]),
    cycles_away=st.integers(-9000, 9000),
)
def test_closed_forms_match_the_integration(observable, cycles_away, **values):
    assert_twins(star(**values), observable, 1e-6, cycles_away)


EDGES = {
    "symmetric": {"e2": 0},
    "no wobble": {"lambda_": 0},
    "no wobble, aligned": {"lambda_": 0, "chi": 0, "a": 1},
    "beam on the axis": {"chi": 0},
    "needle": {"chi": 0.2, "e2": 0.08, "lambda_": 0.16},
    "orthogonal": {"chi": 90, "a": 1},
    "spike": {"e2": 0, "chi": np.degrees(np.arctan(0.15)) + 0.02},
    "prolate symmetric": {"e2": 1e12, "lambda_": 10},
    "prolate, small wobble": {"e2": 1e12, "lambda_": 1e6},
    "thin loop": {"e2": 1e12, "lambda_": 5e-7},
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.parametrize("observable", ["nudot", "residual"])
def test_edges(name, observable):
    assert_twins(star(**EDGES[name]), observable, 1e-6, cycles_away=4000)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("observable", ["period", "residual"])
def test_within_1e_10_of_the_separatrix(side, observable):
    # The period depends on ln|1 - m|, so the integration's own error of 1e-14 in m shows here.
    assert_twins(star(e2=16 * (1 + side * 0.9e-10), lambda_=0.25), observable, 3e-5)


def test_the_full_torque_departs_in_proportion_to_the_spin_down():
    dates = np.linspace(0, 3 * 512, 40)

    def departure(derivative):
        one = star(spin_period_derivative=derivative)
        closed = one.timing(dates, "nudot").spindown
        return np.abs(
            integrate_euler(one, dates, "nudot").timing.spindown / np.ptp(closed)
            - closed / np.ptp(closed)
        ).max()

    assert 1e-6 < departure(6e-14) < 1e-3
    assert departure(6e-12) / departure(6e-14) == pytest.approx(100, rel=0.02)


def test_a_vacuum_torque_keeps_the_momentum_along_the_beam():
    """On a near sphere with a = 1, |L| cos(beam angle) is constant (Davis & Goldstein 1970)."""
    one = star(a=1, chi=0, e2=0, lambda_=1, spin_period_derivative=1e-10)
    day = 3000
    after = integrate_euler(one, day, "frequency")
    spin = 1 / 0.405 - 1e-10 / 0.405**2 * day * 86400 + after.timing.spindown
    assert after.angular_momentum[2] > 0.75
    assert spin * after.angular_momentum[2] == pytest.approx(0.5**0.5 / 0.405, rel=1e-6)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"drift": 0.01}, "drift"),
        ({"epoch": -1e8}, "cycles"),
        ({"spin_period_derivative": 1e-8}, "stops"),
    ],
)
def test_refusals(values, cause):
    with pytest.raises(InputError, match=cause):
        integrate_euler(star(**values), 5000)
