"""polhode beside dynesty and nautilus on the reference problem, one thread each.

Usage: python benchmarks/samplers.py NUDOT.csv, with the spin-down rates of PSR B1828-11.
The general samplers get a compiled pointwise likelihood. Their run takes a few minutes.
"""

import statistics
import sys
import time

import dynesty
import nautilus
import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

import polhode

SPIN, SLOWING, PERIOD, SWING = 0.405043321630, 6.002513e-14, 511.0, 3.0
TARGETS = {"dynesty": 50, "nautilus": 300}
CUT = -1e10


@njit(cache=True)
def landen(m: float) -> tuple[np.ndarray, float, float]:
    """The descending moduli, K and <sn^2>."""
    moduli, steps, quarter = np.empty(12), 0, np.pi / 2
    while m > 1e-12:
        moduli[steps] = m / (1 + np.sqrt(1 - m)) ** 2
        quarter, m, steps = quarter * (1 + moduli[steps]), moduli[steps] ** 2, steps + 1
    mean = 0.5
    for k in moduli[:steps][::-1]:
        mean = (1 + k * mean) / 2
    return moduli[:steps][::-1], quarter, mean


@njit(cache=True)
def jacobi(cycles: float, moduli: np.ndarray) -> tuple[float, float, float]:
    sn, cn, dn = np.sin(2 * np.pi * cycles), np.cos(2 * np.pi * cycles), 1.0
    for k in moduli:
        over = 1 / (1 + k * sn * sn)
        sn, cn, dn = (1 + k) * sn * over, cn * dn * over, (1 - k * sn * sn) * over
    return sn, cn, dn


@njit(cache=True)
def nudot(star: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """The signal of (chi, phi, e2, lambda, a, phase), or nothing if the prior cuts the star."""
    chi, phi, e2, lam, a, phase = star
    m, a3 = e2 * lam**2, 1 / np.sqrt(1 + lam**2)
    if m >= 1:
        return np.empty(0)
    a1, a2 = lam * a3, lam * a3 * np.sqrt(1 + e2)
    b1, b2, b3 = np.sin(chi) * np.cos(phi), np.sin(chi) * np.sin(phi), np.cos(chi)
    moduli, quarter, mean_sn2 = landen(m)
    low, high = 1.0, -1.0
    for step in range(17):
        sn, cn, dn = jacobi(step / 64, moduli)
        across = abs(a1 * b1) * cn + abs(a2 * b2) * sn
        low, high = min(low, a3 * b3 * dn - across), max(high, a3 * b3 * dn + across)
    if np.arccos(low) - np.arccos(min(high, 1.0)) > np.radians(SWING):
        return np.empty(0)
    c0 = (
        (a1 * b1) ** 2 * (1 - mean_sn2)
        + (a2 * b2) ** 2 * mean_sn2
        + (a3 * b3) ** 2 * (1 - m * mean_sn2)
    )
    rate = 4 * quarter / (PERIOD * 86400)
    epsilon = rate * np.sqrt(1 + e2) * SPIN / (2 * np.pi * a3)
    out = np.empty(len(cycles))
    for i in range(len(cycles)):
        sn, cn, dn = jacobi(cycles[i] + phase, moduli)
        l1, l2, d1, d2 = -a1 * cn, -a2 * sn, a1 * sn * dn, -a2 * cn * dn
        mu, mu_rate = l1 * b1 + l2 * b2 + a3 * dn * b3, d1 * b1 + d2 * b2 - a3 * m * sn * cn * b3
        wb, wb_rate = l1 * b1 + l2 * b2 / (1 + e2), d1 * b1 + d2 * b2 / (1 + e2)
        top, bottom = a1 * a1 - wb * mu, 1 - mu * mu
        slope = (2 * mu * mu_rate * top / bottom - wb_rate * mu - wb * mu_rate) / bottom
        out[i] = (
            SPIN * epsilon * rate * slope - SLOWING * a / (1 - a * c0) * (c0 - mu * mu)
        ) / SPIN**2
    return out


@njit(cache=True)
def ln_ratio(
    star: np.ndarray, cycles: np.ndarray, data: np.ndarray, error: np.ndarray, lines: np.ndarray
) -> float:
    signal = nudot(star, cycles)
    if not len(signal):
        return CUT
    residual = data - signal / error
    chi2 = residual @ residual - ((lines @ residual) ** 2).sum()
    return -(len(data) - 2) / 2 * np.log(chi2 / (data @ data))


@njit(cache=True)
def prior(u: np.ndarray) -> np.ndarray:
    return np.array([np.arccos(u[0]), 2 * np.pi * u[1], 4001 ** u[2] - 1, 0.2 * u[3], u[4], u[5]])


def main(path: str) -> int:
    series = polhode.read(path).between(end=51300)
    model = polhode.Precession(polhode.Pulsar(SPIN, SLOWING), PERIOD, epoch=50500)
    lines = np.linalg.qr(np.vander(series.mjd - 50500, 2) / series.error[:, None])[0].T.copy()
    data = series.value / series.error
    arguments = (
        (series.mjd - 50500) / PERIOD,
        data - lines.T @ (lines @ data),
        series.error,
        lines,
    )

    def likelihood(star: np.ndarray) -> float:
        return ln_ratio(star, *arguments)

    first = polhode.fit(series, model, threads=1)
    best = np.array([first.best[name] for name in ("chi", "phi", "e2", "lambda", "a", "phase")])
    best[:2] = np.radians(best[:2])
    theirs, ours = nudot(best, arguments[0]), first.star().timing(series.mjd, "nudot").total
    if not np.allclose(theirs, ours, rtol=0, atol=1e-5 * np.abs(ours).max()):
        sys.exit("the pointwise likelihood is not polhode's model")
    likelihood(prior(np.full(6, 0.5)))

    def with_dynesty() -> float:
        rng = np.random.default_rng(0)
        sampler = dynesty.NestedSampler(
            likelihood, prior, 6, nlive=1000, sample="rwalk", rstate=rng
        )
        sampler.run_nested(print_progress=False)
        return sampler.results.logz[-1]

    def with_nautilus() -> float:
        sampler = nautilus.Sampler(prior, likelihood, n_dim=6, n_live=1000, n_networks=1, seed=0)
        sampler.run(n_eff=1100)
        return sampler.log_z

    times = []
    for seed in range(1, 10):
        started = time.process_time()
        result = polhode.fit(series, model, seed=seed, threads=1)
        times.append(time.process_time() - started)
    seconds, missed = statistics.median(times), 0
    print(
        f"polhode: ln_bayes {result.ln_bayes:.2f} +/- {result.ln_bayes_error:.3f}, {seconds:.3f} s"
    )
    for name, run in (("dynesty", with_dynesty), ("nautilus", with_nautilus)):
        started = time.process_time()
        with threadpool_limits(1):
            ln_bayes = run() - np.log(result.prior_volume)
        ratio = (time.process_time() - started) / seconds
        print(
            f"{name}: ln_bayes {ln_bayes:.2f}, {ratio:.0f} times as long (target {TARGETS[name]})",
            flush=True,
        )
        missed += ratio < TARGETS[name]
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
