"""The Kalman solver against dense matrices in long double and in mpmath."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polhode
from polhode.noise.kalman.covariance import KalmanFilter

dense = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("dense_reference.py"))))
needs_long_double = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no long double")

SIGMA, YEAR = 1e-4, 365.25 * 86400


def amplitude_for(rms, index, years):
    """The log10 A that gives this rms above a frequency of 1 / years."""
    return np.log10(
        rms / YEAR * np.sqrt(12 * np.pi**2 * max(index - 1, 0.2) / years ** (index - 1))
    )


class Case:
    """A series as the solver and its twin take it."""

    def __init__(self, mjd, error, scales=(None,), epochs=None, number=dense.extended):
        self.mjd, self.error, self.scales, self.epochs = mjd, error, scales, epochs
        self.span, self.rng = np.ptp(mjd), np.random.default_rng(len(mjd))
        quadratic = np.vander((mjd - mjd[0]) / 365.25, 3, increasing=True)
        others = np.column_stack([np.sin(mjd / 58.13), np.cos(mjd / 58.13), mjd > np.median(mjd)])
        scaled = [quadratic * (1 if scale is None else scale[:, None]) for scale in scales]
        self.design = np.hstack([*scaled, others])
        self.twin = dense.Dense(mjd, error, others, scales, epochs, number)
        self.waves = np.sin(2 * np.pi * mjd[:, None] / [3.3, 17, 130, 430, self.span / 2] + 1)

    def law(self, rms, index):
        return amplitude_for(rms * SIGMA, index, self.span / 365.25), index

    def both(self, power_laws, jitter=None, **options):
        """Data drawn from this noise, and its covariance by the solver and by the twin."""
        variances = 1.3 * self.error**2
        twin = self.twin.factorise(variances, power_laws, jitter, **options)
        data = twin.draw(self.rng.normal(size=len(twin.factor)))
        solver = KalmanFilter(self.mjd, data, self.error, self.design, self.scales, self.epochs)
        return data, solver.factorise(variances, power_laws, jitter), twin

    def check(self, power_laws, jitter=None, **options):
        data, covariance, twin = self.both(power_laws, jitter, **options)
        assert covariance.ln_likelihood == pytest.approx(twin.ln_likelihood(data), abs=0.02)
        expected = twin.products(np.column_stack([self.waves, data]))
        lengths = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        assert np.abs((covariance.products(self.waves) - expected) / lengths).max() < 1e-3


def cadence(count, dispersion=False, jitter=False, **options):
    """Twenty years with a gap of four, repeated dates, and TOAs seconds and minutes apart."""
    rng = np.random.default_rng(count)
    days = rng.uniform(50000, 55800, count // 2)
    days[days > 52000] += 1500
    which = np.append(np.arange(len(days)), rng.integers(len(days), size=count - len(days)))
    later = rng.choice([0, 0, 3 / 86400, 7 / 86400, 2e-3], count)
    order = np.argsort(days[which] + later)
    epochs = np.where(later < 1e-3, 2 * which + rng.integers(2, size=count), -1)[order]
    scales = [None, rng.choice([0.8, 1, 5.3], count)][: 1 + dispersion]
    error = SIGMA * rng.uniform(0.3, 3, count)
    return Case((days[which] + later)[order], error, scales, epochs if jitter else None, **options)


def every_term(count, **options):
    case = cadence(count, dispersion=True, jitter=True, **options)
    return case, case.rng.uniform(1, 9, case.epochs.max() + 1) * SIGMA**2


@pytest.fixture(scope="module")
def noisy():
    """A solver with every term, of data that are white but for a wave of 100 sigma."""
    case, jitter = every_term(200)
    data = case.error * case.rng.normal(size=200) + 100 * SIGMA * case.waves[:, -1]
    solver = KalmanFilter(case.mjd, data, case.error, case.design, case.scales, case.epochs)
    return SimpleNamespace(case=case, jitter=jitter, data=data, solver=solver)


@needs_long_double
@pytest.mark.parametrize("rms", [0.3, 30, 1000])
@pytest.mark.parametrize("index", [1.5, 1.99, 2, 2.01, 3, 3.99, 4, 13 / 3, 5, 5.99, 6, 6.5, 6.9])
def test_the_generalised_covariance(index, rms):
    case = cadence(100)
    case.check([case.law(rms, index)])


@needs_long_double
@pytest.mark.parametrize("indices", [(5.2, 2.7), (1.6, 6.3), (6.7, 1.5), (3, 4.5)])
def test_dispersion_and_interleaved_jitter(indices):
    case, jitter = every_term(120)
    opened = case.epochs[np.flatnonzero(np.diff(case.epochs)) + 1]
    assert np.bincount(opened[opened >= 0]).max() > 1
    case.check([case.law(300, indices[0]), case.law(10, indices[1])], jitter)


@needs_long_double
def test_epochs_of_many_channels_from_three_backends():
    rng = np.random.default_rng(1)
    visit = np.repeat(np.arange(9), rng.integers(1, 40, 9))
    mjd = np.sort(50000 + 170 * visit**1.2 + rng.uniform(0, 1e-4, len(visit)))
    epochs = 3 * visit + rng.integers(3, size=len(visit))
    case = Case(mjd, SIGMA * rng.uniform(0.3, 3, len(mjd)), epochs=epochs)
    for index in (1.5, 4.4):
        case.check([case.law(100, index)], rng.uniform(0, 30, 27) * SIGMA**2)


@needs_long_double
def test_jitter_alone():
    case, jitter = every_term(60)
    alone = Case(case.mjd, case.error, epochs=case.epochs)
    data, _, twin = alone.both([(-30, 3)], jitter)
    solver = KalmanFilter(case.mjd, data, case.error, alone.design, [], case.epochs)
    covariance = solver.factorise(1.3 * case.error**2, [], jitter)
    assert covariance.ln_likelihood == pytest.approx(twin.ln_likelihood(data), abs=1e-8)
    assert covariance.decompose(data).jitter == pytest.approx(twin.posterior_means(data)[1])


@needs_long_double
def test_a_real_cadence(shared):
    folder = shared / "data" / "jodrell"
    series = polhode.read(folder / "B0011+47.tim", par=folder / "B0011+47.par")
    case = Case(series.mjd[::2], series.error[::2])
    for index in (1.5, 3.4, 6.9):
        case.check([case.law(3000, index)])


@pytest.mark.parametrize("index", [2.5, 4.7, 6.6, 7, 7.6, 8, 8.5, 9])
def test_timing_noise_of_a_million_sigma(index):
    case = cadence(30, number=dense.exact)
    law = dense.cut_power_law(case.span) if index > 6.9 else dense.power_law
    case.check([case.law(1e6, index)], law=law)


@pytest.mark.parametrize("index", [7.5, 8.6])
def test_the_cut_off_changes_only_a_cubic_and_a_quartic(index):
    case = cadence(30, number=dense.exact)
    powers = dense.exact(case.mjd - case.mjd[0])[:, None] ** [3, 4]
    case.twin = dense.Dense(case.mjd, case.error, powers, [None], number=dense.exact)
    case.design = np.vander((case.mjd - case.mjd.mean()) / case.span, 5)
    case.waves = case.waves[:, :-1]
    case.check([case.law(1e4, index)])


@pytest.mark.parametrize("index", [1 + 1e-9, 2, 3, 4, 5, 6, 6.9, 7, 8, 9 - 1e-9])
def test_the_likelihood_is_continuous_in_the_index(noisy, index):
    below, at, above = (
        noisy.solver.factorise(noisy.case.error**2, [(-11, near), (-12, near)]).ln_likelihood
        for near in (index - 1e-9, index, index + 1e-9)
    )
    assert below == pytest.approx(at, abs=1e-3)
    assert above == pytest.approx(at, abs=1e-3)


def test_the_likelihood_is_smooth_as_rates_are_added(noisy):
    values = [
        noisy.solver.factorise(noisy.case.error**2, [(a, 3.3), (-18, 3)]).ln_likelihood
        for a in np.arange(-10, -8, 0.002)
    ]
    assert np.abs(np.diff(values, 4)).max() < 1e-3


amplitudes = st.sampled_from([-18.0, -5.0]) | st.floats(-18, -5)
laws = st.tuples(amplitudes, st.integers(1, 9) | st.floats(1, 9))


@given(laws, laws, st.sampled_from([-2.0, 8.0]) | st.floats(-2, 8), st.booleans())
def test_the_whole_prior_is_finite_and_bounded(noisy, spin, dispersion, log10_white, jitter):
    variances = noisy.case.error**2 * 10**log10_white
    covariance = noisy.solver.factorise(
        variances, [spin, dispersion], noisy.jitter if jitter else None
    )
    products = covariance.products(noisy.case.waves)
    lengths = np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    assert np.linalg.eigvalsh(products / lengths).min() > -1e-6
    # More noise can only raise the determinant, and lower chi-squared.
    white = noisy.solver.factorise(variances, [(-40, 2), (-40, 2)])
    chi2 = white.products(noisy.case.waves)[-1, -1]
    assert products[-1, -1] <= chi2 * (1 + 1e-9)
    peak, white_peak = (
        covariance.ln_likelihood + products[-1, -1] / 2,
        white.ln_likelihood + chi2 / 2,
    )
    assert peak <= white_peak + 1e-4
    assert np.isfinite(covariance.leave_one_out(noisy.data)).all()


def test_noise_beyond_double_precision_is_finite_and_says_so():
    case = cadence(600)
    error = case.error / 1000
    solver = KalmanFilter(case.mjd, error * case.rng.normal(size=600), error, case.design)
    quiet = solver.factorise(error**2, [(-16, 4)])
    assert quiet.rounding < 1e-6
    for index in np.arange(3, 9.1, 0.5):
        loud = solver.factorise(error**2 / 100, [(-5, index)])
        assert -np.inf < loud.ln_likelihood < quiet.ln_likelihood - 1000
        assert np.isfinite(loud.products(case.waves)).all()
        assert loud.rounding > 0.1


@pytest.mark.parametrize("count", [0, 1, 8, 21])
def test_products_are_those_of_the_whitened_columns(noisy, count):
    covariance = noisy.solver.factorise(noisy.case.error**2, [(-9, 5), (-12, 2)], noisy.jitter)
    columns = np.random.default_rng(0).normal(size=(count, 200)).T
    whitened = covariance.whitened(np.column_stack([columns, noisy.data]))
    expected = whitened.T @ whitened
    lengths = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((covariance.products(columns) - expected) / lengths).max() < 1e-9
    assert covariance.whitened(columns).shape == columns.shape


def test_the_design_has_no_products(noisy):
    covariance = noisy.solver.factorise(noisy.case.error**2, [(-9, 5), (-12, 2)])
    squares = covariance.products(SIGMA * noisy.case.design).diagonal()[:-1]
    assert (squares >= 0).all()
    assert squares.max() < 1e-16


@needs_long_double
@pytest.mark.parametrize("indices", [(1.7, 3.1), (4.6, 2.4), (6.4, 1.8)])
def test_posterior_means(indices):
    case, jitter = every_term(80)
    data, covariance, twin = case.both([case.law(300, indices[0]), case.law(9, indices[1])], jitter)
    found, (white, shared, *expected) = covariance.decompose(data), twin.posterior_means(data)
    assert found.white == pytest.approx(white, abs=3e-3 * SIGMA)
    assert found.jitter == pytest.approx(shared, abs=3e-3 * SIGMA)
    for mean, law, first in zip(found.power_laws, expected, (0, 3), strict=True):
        quadratic = case.design[:, first : first + 3]
        law -= quadratic @ np.linalg.lstsq(quadratic / case.error[:, None], law / case.error)[0]
        assert mean == pytest.approx(law, abs=0.03 * SIGMA)
    fit = case.design @ np.linalg.lstsq(case.design, found.design)[0]
    assert found.design == pytest.approx(fit, abs=1e-6 * SIGMA)


@pytest.mark.parametrize(("rms", "index"), [(30, 1.7), (1e6, 3.2), (1e6, 6.5)])
def test_leaving_one_out(rms, index):
    case, jitter = every_term(30, number=dense.exact)
    data, covariance, twin = case.both([case.law(rms, index), case.law(3, 2.7)], jitter)
    inverse = twin.products(np.column_stack([np.eye(30), data]))
    total = 1 / inverse.diagonal()[:-1]
    miss, variance = covariance.leave_one_out(data)
    assert miss / total**0.5 == pytest.approx(inverse[-1, :-1] * total**0.5, abs=2e-3)
    assert variance == pytest.approx(total - 1.3 * case.error**2, rel=0.01)


def test_a_toa_with_its_own_offset_cannot_be_predicted():
    case = cadence(40)
    data, design = case.error * case.rng.normal(size=40), np.c_[case.design, np.arange(40) == 7]
    solver = KalmanFilter(case.mjd, data, case.error, design)
    miss, variance = solver.factorise(case.error**2, [(-11, 4)]).leave_one_out(data)
    assert (miss[7], variance[7]) == (0, np.inf)
    assert np.isfinite(np.delete(variance, 7)).all()


@pytest.mark.parametrize(
    ("rms", "index", "window"),
    [(30, 1.6, 200), (100, 3.3, 100), (1e6, 6.4, 10), (1e4, 5.4, 0), (1e6, 6.7, 0), (1e6, 8.4, 0)],
)
def test_the_second_derivative(rms, index, window):
    case, jitter = every_term(26, number=dense.exact)
    spin = case.law(rms, index)
    law = dense.cut_power_law(case.span) if index > 6.9 else dense.power_law
    data, covariance, twin = case.both([spin, case.law(3, max(index, 2.7))], jitter, law=law)
    dates = np.array([54321.0, 49800.0, case.mjd[9], 52700.0, 57400.0])
    curvature = np.where(np.arange(9) == 2, 2 / YEAR**2, 0.0)

    # In 100 digits, a difference over a short enough time is the derivative.
    half = dense.exact([window / 2 or 1e-12])[0] / 365.25
    offsets, weights = np.array([-1, 0, 1]) * half, np.array([1, -2, 1]) / (half * YEAR) ** 2
    lags = np.subtract.outer(twin.years, dense.exact(dates) / 365.25)
    covariances = law(abs(np.add.outer(lags, -offsets)), *spin) @ weights
    variance = weights @ law(abs(np.subtract.outer(offsets, offsets)), *spin) @ weights
    mean, error = twin.predict(data, covariances, variance, dense.exact(curvature)[:, None])

    found = covariance.spin_derivative(data, dates, window, curvature)
    assert found[0] / error == pytest.approx(mean / error, abs=0.01)
    assert found[1] / error == pytest.approx(1, abs=2e-3)


def test_many_dates_give_what_each_gives_alone(noisy):
    covariance = noisy.solver.factorise(noisy.case.error**2, [(-11, 4.5), (-12, 3)], noisy.jitter)
    dates = np.linspace(57000, 50000, 230)
    curvature = (2 * np.eye(9)[2] + np.outer(np.arange(230), np.eye(9)[8])) / YEAR**2
    together = covariance.spin_derivative(noisy.data, dates, 300, curvature)
    alone = covariance.spin_derivative(noisy.data, dates[::76], 300, curvature[::76])
    assert np.array(together)[:, ::76] / alone == pytest.approx(1, rel=1e-3)


def test_threads_change_nothing(noisy):
    def products(index):
        covariance = noisy.solver.factorise(noisy.case.error**2, [(-10, index), (-12, 3)])
        return covariance.products(noisy.case.waves)

    indices = np.linspace(1, 9, 60)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(products, indices)), list(map(products, indices)))


def test_bad_input_is_refused(noisy):
    case, solver, data = noisy.case, noisy.solver, noisy.data
    good, variances = [(-10, 4), (-12, 3)], case.error**2
    covariance = solver.factorise(variances, good)
    for message, call in {
        "sorted": lambda: KalmanFilter(case.mjd[::-1], data, case.error, case.design),
        "quadratic": lambda: KalmanFilter(
            case.mjd, data, case.error, case.design[:, :5], case.scales
        ),
        "rank": lambda: KalmanFilter(case.mjd, data, case.error, case.design[:, [0, 1, 2, 2]]),
        "finite": lambda: KalmanFilter(case.mjd, data * np.nan, case.error, case.design),
        "positive": lambda: solver.factorise(0 * variances, good),
        "from 1 to 9": lambda: solver.factorise(variances, [(-10, 9.5), (-12, 3)]),
        "each scale": lambda: solver.factorise(variances, good[:1]),
        "each epoch": lambda: solver.factorise(variances, good, noisy.jitter[:-1]),
        "row for each": lambda: covariance.products(case.waves[1:]),
        "curvature": lambda: covariance.spin_derivative(data, case.mjd, 100, np.zeros(9)),
        "a window": lambda: covariance.spin_derivative(data, case.mjd, 0, np.zeros(9)),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
