import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from polhode import InputError, Star
from polhode.physics import free_motion, moments_from_shape, precession_period, shape_from_moments


def test_moments_go_there_and_back():
    epsilon, e2 = shape_from_moments(2 * u.kg * u.m**2, 3e7 * u.g * u.cm**2, 4 * u.kg * u.m**2)
    assert (epsilon, e2) == pytest.approx((1, 2))
    assert moments_from_shape(epsilon, e2) == pytest.approx((1, 1.5, 2))
    with pytest.raises(InputError, match="I1 <= I2 < I3"):
        shape_from_moments(1, 2, 2)


@pytest.mark.parametrize("lambda_", [0, 0.1, 0.7])
def test_the_period_inverts_epsilon(lambda_):
    shape = {"spin_period": 0.4, "e2": 25, "lambda_": lambda_}
    epsilon = Star(precession_period=511, chi=1, **shape).epsilon
    assert precession_period(epsilon=epsilon, **shape) == pytest.approx(511)


@pytest.mark.parametrize("m", [0, 0.5, 1 - 1e-10, 1, 1 + 1e-10, 9])
def test_free_motion_solves_eulers_equations(m):
    e2 = 25 * m
    moments = np.array(moments_from_shape(0.1, e2))
    days = np.linspace(0, 60, 13)
    start = np.array([-0.2, 0, 1]) / np.hypot(1, 0.2)

    def change(_, momentum):
        return np.cross(momentum, 2 * np.pi * moments[2] * momentum / moments)

    path = solve_ivp(change, (0, 60), start, "DOP853", days, rtol=1e-12, atol=1e-14)
    ours = free_motion(days, spin_period=86400, epsilon=0.1, e2=e2, lambda_=0.2)
    np.testing.assert_allclose(ours, path.y.T, atol=1e-8)


def test_the_separatrix_has_no_period_and_ends_on_the_middle_axis():
    shape = {"spin_period": 0.4, "epsilon": 1e-8, "e2": 25, "lambda_": 0.2}
    np.testing.assert_array_equal(free_motion([-1e9, 1e9], **shape), [[0, 1, 0], [0, -1, 0]])
    with pytest.raises(InputError, match="no precession period"):
        precession_period(**shape)
