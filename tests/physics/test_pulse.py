import numpy as np
import pytest
import references
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from polhode import InputError
from polhode.physics import Cone, Core, rankin_width

PAPER = Cone(2.0, 0.2, -0.8, 6)


def test_the_papers_cone():
    beta = 2 * np.array([0.5, 0.8, 0.9, 0.95, 1.0, 1.1, 1.14])
    arcs = [0.1828, 0.4054, 0.6592, 0.5822, 0.4949, 0.2477, 0]
    np.testing.assert_allclose(PAPER.visible_arc(beta), arcs, atol=1e-4)
    shapes = [0.698, 0.437, 0.243, 0.292, 0.358, 0.611, 1]
    np.testing.assert_allclose(PAPER.shape_parameter(beta), shapes, atol=1e-3)


@given(st.floats(-2, 2), st.floats(0.01, 0.7), st.floats(-1, 1))
def test_the_arc_matches_a_count(beta, delta, q):
    counted = np.pi * references.visible_share(beta, 1, delta, q)
    assert Cone(1, delta, q).visible_arc(beta) == pytest.approx(counted, abs=5e-4)


@given(st.floats(-3, 3), st.just(0) | st.floats(0, 10), st.floats(10, 170))
def test_the_width_is_the_half_maximum(beta, kappa, alpha):
    core = Core(1.5, 0.8, kappa)

    def intensity(pulse_phase):
        return references.core_intensity(beta, pulse_phase, alpha, 1.5, 0.8, kappa)

    half = brentq(lambda p: intensity(p) / intensity(0) - 0.5, 0, 50)
    assert core.intensity(beta, half, alpha) == pytest.approx(intensity(half), rel=1e-9, abs=0)
    assert core.width(beta, alpha) == pytest.approx(2 * half, rel=1e-9)


def test_only_a_sharpened_core_narrows():
    assert np.ptp(Core(1, 1).width([0, 3])) == 0
    assert np.diff(Core(1, 1, 0.5).width([0, 3])) < -1


def test_rankins_width():
    assert rankin_width(0.40504) == pytest.approx(3.85, abs=0.005)
    assert rankin_width(1, 30) == pytest.approx(4.9)


@pytest.mark.parametrize("beta", [1.0, 1.8, 2.2, 2.3])
def test_the_carousel_averages_to_the_shape_parameter(beta):
    seen = PAPER.carousel(beta, 300_000, np.random.default_rng(0))
    assert np.mean(seen == 0) == pytest.approx(PAPER.shape_parameter(beta), abs=0.008)


def test_the_carousel_repeats_as_it_turns():
    seen = PAPER.carousel(1.8, 200, np.random.default_rng(0), circulation=50, lifetime=1e9)
    assert seen.any() and not seen.all()
    np.testing.assert_array_equal(seen[:150], seen[50:])


@pytest.mark.parametrize(
    "make",
    [
        lambda: Core(0, 1),
        lambda: Core(1, 1, -1),
        lambda: Core(1, 1).width(0, 0),
        lambda: Cone(1, 0.9, -1),
        lambda: Cone(1, 0.1, 2),
        lambda: Cone(1, 0.1, blobs=2.5),
        lambda: PAPER.shape_parameter(np.nan),
        lambda: PAPER.carousel(1, 0, None),
    ],
)
def test_impossible_beams(make):
    with pytest.raises(InputError):
        make()
