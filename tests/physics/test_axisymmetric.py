import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from polhode import InputError, Star
from polhode.physics import axisymmetric_period_residual, invert_axisymmetric

SCALE = {"spin_period_derivative": 6e-14, "precession_period": 511}
DATES = np.arange(16) * 511 / 16


def star(chi, wobble, **values):
    return Star(spin_period=0.405, chi=chi, lambda_=np.tan(np.radians(wobble)), **SCALE, **values)


@given(st.floats(0, 180), st.floats(0.01, 85), st.floats(0, 360), st.floats(0, 0.99))
def test_elementary_forms_match_the_general_ones(chi, wobble, phi, a):
    assume(abs(min(chi, 180 - chi) - wobble) > 0.01)
    one = star(chi, wobble, phi=phi, a=a, phase=0.2)
    simple = axisymmetric_period_residual(one, DATES)
    for ours, general in zip(simple, one.timing(DATES, "period"), strict=True):
        np.testing.assert_allclose(ours, general, atol=1e-8 * np.ptp(general) + 1e-11)


@given(st.floats(46, 89.9), st.floats(0.1, 44), st.floats(0.05, 1), st.sampled_from([0, 100]))
def test_inversion_finds_the_star_and_its_mirror(chi, wobble, a, window):
    signal = star(chi, wobble, a=a).timing(DATES, "period", window).spindown
    first, second = np.abs(np.fft.rfft(signal)[1:3]) / 8
    found, mirror = invert_axisymmetric(first, second, a=a, window=window, **SCALE)
    assert found == pytest.approx((chi, wobble), rel=1e-6)
    assert found.swing == pytest.approx(star(*found).swing)
    mirrored = star(*mirror, a=a).timing(DATES, "period", window).spindown
    assert mirror.chi < 45
    np.testing.assert_allclose(mirrored, signal, atol=1e-6 * first)


def test_refusals():
    with pytest.raises(InputError, match="no axisymmetric star"):
        invert_axisymmetric(1, 0.4, a=1e-4, **SCALE)
    with pytest.raises(InputError, match="e2 = 0"):
        axisymmetric_period_residual(star(80, 3, e2=1), DATES)
