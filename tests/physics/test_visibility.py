import numpy as np
import pytest

from polhode import InputError, Star
from polhode.physics import visibility

SPIN = {"spin_period": 0.4, "precession_period": 500}


@pytest.mark.parametrize("seed", range(6))
def test_spans_match_a_dense_sample(seed):
    rng = np.random.default_rng(seed)
    e2, phi, phase, drift = rng.uniform([0, 0, 0, -0.03], [50, 360, 1, 0.03])
    star = Star(**SPIN, chi=85, phi=phi, e2=e2, lambda_=0.2, phase=phase, drift=drift)
    days = np.linspace(-700, 1300, 20001)
    angle = star.beam_angle(days)
    iota = float(np.median(angle))
    spans = visibility(star, -700, 1300, iota=iota, beam_radius=4)
    assert len(spans.pulse) > 3
    for found, centre in zip(spans, (iota, 180 - iota), strict=True):
        inside = sum(((days >= first) & (days <= last) for first, last in found), 0 * days)
        np.testing.assert_array_equal(inside, np.abs(angle - centre) <= 4)


def test_a_disappearance_of_minutes_is_found():
    star = Star(**SPIN, chi=60, lambda_=np.tan(np.radians(3)), phase=0.7)
    seen = visibility(star, 0, 400, iota=59, beam_radius=4 - 1e-8)
    (_, gone), (back, _) = seen.pulse
    assert gone < 150 < back < gone + 0.02
    assert seen.interpulse == []


def test_a_steady_star_and_bad_dates():
    star = Star(**SPIN, chi=89, lambda_=0)
    assert visibility(star, 0, 10, iota=90, beam_radius=2) == ([(0, 10)], [(0, 10)])
    with pytest.raises(InputError, match="must follow"):
        visibility(star, 10, 0, iota=90, beam_radius=2)
