"""ln_bayes with a free period and red noise, from polhode and from nautilus, on synthetic data.

nautilus gets the pointwise signal and a dense covariance, which share no code with the engine.
Usage: python benchmarks/red_noise_nautilus.py
"""

import sys

import nautilus
import numpy as np
from threadpoolctl import threadpool_limits

import polhode
from polhode.physics.timing import total_of_many

SPIN, SLOWING, EPOCH, ERROR, TERMS, POINTS = 0.405, 6e-14, 51000.0, 0.15, 10, 30
PERIODS, AMPLITUDE, INDEX, LAMBDA_MAX = (450, 560), (-11, -8), (2, 6), 0.004
TOLERANCE = 0.3


def main() -> int:
    rng = np.random.default_rng(3)
    mjd = np.sort(rng.uniform(50000, 52000, POINTS))
    span, year = np.ptp(mjd) * 86400, 365.25 * 86400
    frequency = np.arange(1, TERMS + 1) / span
    lags = np.cos(2 * np.pi * frequency[:, None, None] * np.subtract.outer(mjd, mjd) * 86400)
    lines = np.vander(mjd / 1000 - 51, 2)

    def covariances(u: np.ndarray) -> np.ndarray:
        """Of period residuals in ns, from the quantiles of amplitude, index, EFAC and EQUAD."""
        amplitude, index = (
            np.interp(u[:, :1], (0, 1), AMPLITUDE),
            np.interp(u[:, 1:2], (0, 1), INDEX),
        )
        power = 100**amplitude / (12 * np.pi**2) * year**3 * (frequency * year) ** -index / span
        white = ERROR**2 * (100 ** (3 * u[:, 2] - 1) + 100 ** (7 * u[:, 3] - 3))
        red = np.tensordot(power * (1e9 * SPIN * 2 * np.pi * frequency) ** 2, lags, 1)
        return red + white[:, None, None] * np.eye(POINTS)

    def signals(u: np.ndarray) -> np.ndarray:
        names = ("chi", "phi", "e2", "lambda", "a", "phase", "precession_period")
        values = [np.degrees(np.arccos(u[:, 0])), 180 * u[:, 1], 2 * u[:, 2], LAMBDA_MAX * u[:, 3]]
        values += [u[:, 4], u[:, 5], PERIODS[0] * (PERIODS[1] / PERIODS[0]) ** u[:, 6]]
        return total_of_many(
            SPIN, SLOWING, dict(zip(names, values, strict=True)), EPOCH, mjd, "period", 0
        )

    truth = np.array([[0.4, 0.5, 0.33, 0.1, 0.5, 0.3, 0.5, 0.5, 0.8, 0.3, 0.5]])
    # The default factorisation gives other data on another processor.
    mean = signals(truth[:, 4:])[0]
    data = rng.multivariate_normal(mean, covariances(truth)[0], method="cholesky")

    def ln_likelihood(u: np.ndarray) -> np.ndarray:
        residual = data - (signals(u[:, 4:]) if u.shape[1] > 4 else np.zeros((len(u), 1)))
        columns = np.dstack([np.broadcast_to(lines, (len(u), POINTS, 2)), residual])
        covariance = covariances(u)
        inner = columns.transpose(0, 2, 1) @ np.linalg.solve(covariance, columns)
        ln_det = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(inner[:, :2, :2])[1]
        return -(1 / np.linalg.inv(inner)[:, 2, 2] + ln_det) / 2

    def evidence(dimension: int) -> float:
        sampler = nautilus.Sampler(
            lambda u: u,
            ln_likelihood,
            n_dim=dimension,
            n_live=800,
            n_networks=1,
            vectorized=True,
            seed=0,
        )
        with threadpool_limits(1):
            sampler.run(n_eff=1000, discard_exploration=True)
        return sampler.log_z

    model = polhode.Precession(
        polhode.Pulsar(SPIN, SLOWING),
        PERIODS,
        e2_max=2,
        e2_prior="flat",
        lambda_max=LAMBDA_MAX,
        max_swing=180,
    )
    noise = polhode.Noise("red", terms=TERMS, log10_amplitude=AMPLITUDE, index=INDEX)
    result = polhode.fit(
        polhode.Series(mjd, data, ERROR, "period", synthetic=True), model, noise=noise
    )
    print(f"polhode: ln_bayes {result.ln_bayes:.2f} +/- {result.ln_bayes_error:.2f}", flush=True)
    theirs = evidence(11) - evidence(4)
    print(f"nautilus: ln_bayes {theirs:.2f} (tolerance {TOLERANCE})")
    return int(abs(theirs - result.ln_bayes) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
