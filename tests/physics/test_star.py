import astropy.units as u
import numpy as np
import pytest
import references
from astropy.time import Time
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from polhode import InputError, Star
from polhode.physics import moments_from_shape

SHAPES = [(0, 0.3), (3, 0.2), (30, 0.5)]


def star(**values):
    usual = {"chi": 40, "phi": 65, "e2": 1, "lambda_": 0.15, "phase": 0.3}
    return Star(**{"spin_period": 0.405, "precession_period": 511, **usual, **values})


def orientation(one, mjd):
    return Rotation.from_euler("ZXZ", np.transpose(one.euler_angles(mjd)), degrees=True)


def tumbling(e2, lambda_, **values):
    """A top that precesses in 40 turns, so that every turn can be followed."""
    return star(spin_period=86400, precession_period=40, e2=e2, lambda_=lambda_, **values)


@pytest.mark.parametrize(("e2", "lambda_"), SHAPES)
def test_euler_angles_follow_the_rigid_body(e2, lambda_):
    one = tumbling(e2, lambda_)
    moments = np.array(moments_from_shape(one.epsilon, e2))

    def change(_, flat):
        axes = flat.reshape(3, 3)
        spin = 2 * np.pi * moments[2] * axes[2] / moments
        return np.cross(axes, spin).ravel()

    days = np.linspace(0, 50, 9)
    start = orientation(one, 0).as_matrix().ravel()
    path = solve_ivp(change, (0, 50), start, "DOP853", days, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(
        orientation(one, days).as_matrix(), path.y.T.reshape(-1, 3, 3), atol=1e-6
    )


@pytest.mark.parametrize(("e2", "lambda_"), SHAPES)
def test_each_pulse_finds_the_beam_at_the_same_azimuth(e2, lambda_):
    one = tumbling(e2, lambda_, chi=80, phi=100 if e2 < 30 else 0)
    days = one.arrival_time(np.arange(-20, 60)) / 86400
    chi, phi = np.radians([one.chi, one.phi])
    beam = [np.sin(chi) * np.cos(phi), np.sin(chi) * np.sin(phi), np.cos(chi)]
    x, y, _ = orientation(one, np.append(0, days)).apply(beam).T
    np.testing.assert_allclose(np.angle((x + 1j * y) / (x[0] + 1j * y[0])), 0, atol=1e-9)
    assert np.abs(np.diff(days) - 1).max() < 0.45


def test_arrival_times_hold_the_timing_residual():
    one = star(spin_period_derivative=6e-14, epoch=50000)
    pulses = np.arange(0, 3e8, 1e7)
    seconds = one.arrival_time(pulses)
    emitted = seconds - one.timing(50000 + seconds / 86400, "residual").total
    steady = emitted / 0.405 - 6e-14 * emitted**2 / (2 * 0.405**2) - pulses
    left = steady - np.polyval(np.polyfit(pulses, steady, 1), pulses)
    # The closed forms leave out terms of order span / age, here 2e-5.
    assert np.abs(left).max() < 4e-5 * np.ptp(seconds - emitted) / 0.405


@pytest.mark.parametrize(("chi", "wobble"), [(88.6, 2.5), (0.2, 30), (10, 10), (0, 5), (5, 0)])
def test_a_symmetric_star_swings_by_twice_the_smaller_angle(chi, wobble):
    one = star(e2=0, chi=chi, lambda_=np.tan(np.radians(wobble)))
    assert one.swing == pytest.approx(2 * min(chi, wobble), abs=1e-9)
    np.testing.assert_allclose(one.wobble([0, 100]), wobble, atol=1e-12)


def test_the_swing_bounds_a_dense_sample():
    rng = np.random.default_rng(2)
    for _ in range(30):
        e2, lambda_ = 10 ** rng.uniform([-2, -3], [4, 0])
        one = star(chi=rng.uniform(0, 90), phi=rng.uniform(0, 360), e2=e2, lambda_=lambda_)
        sampled = np.ptp(one.beam_angle(np.linspace(0, 511, 5000)))
        assert sampled - 1e-12 <= one.swing <= sampled * (1 + 1e-4)


def test_a_drifting_period_changes_linearly():
    values = {"chi": 40, "phi": 65, "e2": 1, "lambda": 0.15, "period": 511, "phase": 0.3}
    draws = {name: np.array([value]) for name, value in (values | {"drift": -0.03}).items()}
    days = np.linspace(-3000, 3000, 25)
    wanted = references.beam_angle(draws, references.cycles(days, draws))[0]
    np.testing.assert_allclose(star(drift=-0.03, epoch=5e4).beam_angle(5e4 + days), wanted)


def test_quantities_and_times():
    one = star(spin_period=405 * u.ms, chi=(40 * u.deg).to(u.rad), epoch=Time(5e4, format="mjd"))
    plain = star(epoch=5e4).beam_angle(50100)
    assert one.beam_angle(Time(50100, format="mjd")) == pytest.approx(plain)
    assert one.timing(np.zeros((2, 3)), "period", 1 * u.yr).total.shape == (2, 3)
    assert one.timing([], "residual").total.shape == (0,)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"e2": 25, "lambda_": 0.2}, "separatrix"),
        ({"e2": -1}, "e2"),
        ({"lambda_": -1}, "lambda"),
        ({"a": 1.1}, "a must"),
        ({"chi": np.nan}, "chi"),
        ({"chi": 3 * u.s}, "chi"),
        ({"precession_period": 0}, "precession period"),
    ],
)
def test_impossible_stars(values, cause):
    with pytest.raises(InputError, match=cause):
        star(**values)
