import mpmath
import numpy as np
import pytest

from polhode.physics.elliptic import jacobi, third_kind


@pytest.mark.parametrize("m", [0, 1e-10, 0.3, 0.999, 1 - 2e-9, 1 - 1e-10, 1 - 1e-14])
def test_jacobi_against_mpmath(m):
    cycles = np.append(np.random.default_rng(0).uniform(-1, 1, 12), [0.125, 0.24, 4096.3])
    with mpmath.workdps(40):
        period = 4 * mpmath.ellipk(m)
        for name, ours in zip(("sn", "cn", "dn"), jacobi(cycles, np.array(m)), strict=True):
            exact = [float(mpmath.ellipfun(name, period * (x % 1), m).real) for x in cycles]
            np.testing.assert_allclose(ours, exact, rtol=1e-9)


@pytest.mark.parametrize(("nu", "m"), [(0, 0), (2, 0.5), (4000, 1 - 1e-10), (1e12, 0.3)])
def test_third_kind_against_mpmath(nu, m):
    with mpmath.workdps(40):
        exact = float(mpmath.ellippi(-nu, 1.2, m))
    assert third_kind(np.sin(1.2), np.cos(1.2), nu, m) == pytest.approx(exact, rel=1e-9)
