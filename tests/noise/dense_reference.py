"""The Kalman solver's twin: dense matrices in long double or mpmath, and nothing from polhode.

A power law has a generalised covariance, which is valid once a quadratic is projected out.
"""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 100
DAYS, SECONDS = 365.25, 365.25 * 86400


def exact(values):
    return np.frompyfunc(mp.mpf, 1, 1)(np.asarray(values) * 1.0)


def extended(values):
    return np.asarray(values, dtype=np.longdouble)


def power_law(lag, log10_amplitude, index):
    """A^2 / (12 pi^2) Gamma(1 - index) sin(pi index / 2) (2 pi |lag|)^(index - 1), lag in years."""
    if index == round(index):
        index += 1e-5  # the limit exists, once a polynomial is projected out
    shape = mp.gamma(1 - mp.mpf(index)) * mp.sinpi(mp.mpf(index) / 2) * (2 * mp.pi) ** (index - 1)
    factor = float((10**log10_amplitude * SECONDS) ** 2 / (12 * mp.pi**2) * shape)
    return factor * lag ** (index - 1)


def cut_power_law(span):
    """The covariance above an index of 6, with the cut-off that the solver documents.

    The third derivative is a constant plus processes of variance v exp(-p |lag|). This sums them
    in closed form, to a rate far beyond the solver's last.
    """

    def covariance(lag, log10_amplitude, index):
        step, slowest, alpha = mp.mpf(1), 2 * mp.pi * DAYS / (16 * span), mp.mpf(index) % 2 + 1e-9
        level = (10**log10_amplitude * SECONDS) ** 2 * (2 * mp.pi) ** index / (24 * mp.pi**2)
        rates = [slowest * mp.exp(step * k) for k in range(20)]
        q = [level * 2 / mp.pi * mp.sinpi(alpha / 2) * step * p ** (2 - alpha) for p in rates]
        held = min(index, 6.9)
        constant = q[0] / (2 * slowest) / mp.expm1((7 - held) * step)
        constant -= q[0] / (2 * slowest) / mp.expm1((8 - held) * step)
        white = q[-1] / rates[-1] ** 2 / mp.expm1(alpha * step)
        q[0] /= -mp.expm1((alpha - 2) * step)
        if index >= 8:  # times 1 / (w^2 + slowest^2), in partial fractions
            leak = slowest * (1 + mp.mpf(1e-12))
            q = [each / (leak**2 - p**2) for each, p in zip(q, rates, strict=True)]
            q, rates, constant, white = [*q, white - sum(q)], [*rates, leak], 0, 0
        terms = [(each / (2 * p**7), p) for each, p in zip(q, rates, strict=True)]
        series = [sum(v * (-p) ** k for v, p in terms) / mp.factorial(k) for k in range(6)]
        series[5] -= white / 240
        series.append(-constant / 720)

        def at(t):
            return sum(c * t**k for k, c in enumerate(series)) - sum(
                v * mp.exp(-p * t) for v, p in terms
            )

        values = {t: at(t) for t in set(lag.ravel())}
        return np.frompyfunc(values.get, 1, 1)(lag)

    return covariance


def _reflections(columns):
    """Householder vectors v, with |v|^2 = 2, that make the columns triangular."""
    columns, vectors = columns.copy(), []
    for j in range(columns.shape[1]):
        v = columns[:, j].copy()
        v[:j] = 0
        v[j] += (v @ v) ** 0.5 * (1 if v[j] > 0 else -1)
        vectors.append(v / (v @ v / 2) ** 0.5)
        columns -= np.outer(vectors[-1], vectors[-1] @ columns)
    return vectors


class Dense:
    """C on the space that the design cannot fit, by Cholesky's method.

    The design is a quadratic times each scale, and `others`. `number` sets the precision.
    """

    def __init__(self, mjd, error, others, scales, epochs=None, number=extended):
        self.number, self.error, self.years = number, number(error), number(mjd) / DAYS
        self.scales = [number(np.ones(len(mjd)) if each is None else each) for each in scales]
        self.epochs = np.full(len(mjd), -1) if epochs is None else epochs
        powers = np.column_stack([(self.years - self.years[0]) ** k for k in range(3)])
        self.design = np.hstack([*(powers * s[:, None] for s in self.scales), number(others)])
        self.vectors = _reflections(self.design / self.error[:, None])

    def _projected(self, columns):
        columns = columns / self.error[:, None]
        for v in self.vectors:
            columns = columns - np.outer(v, v @ columns)
        return columns[len(self.vectors) :]

    def factorise(self, variances, power_laws, jitter=None, law=power_law):
        lag = abs(np.subtract.outer(self.years, self.years))
        shared = np.equal.outer(self.epochs, self.epochs)
        by_toa = np.zeros(len(lag)) if jitter is None else np.append(jitter, 0)[self.epochs]
        self.terms = [self.number(np.diag(variances)), self.number(shared * by_toa)]
        for scale, parameters in zip(self.scales, power_laws, strict=True):
            self.terms.append(law(lag, *parameters) * np.outer(scale, scale))
        self.factor = factor = self._projected(self._projected(sum(self.terms)).T)
        for j in range(len(factor)):
            factor[j:, j] -= factor[j:, :j] @ factor[j, :j]
            factor[j:, j] /= factor[j, j] ** 0.5
        return self

    def draw(self, normals):
        """Residuals that have this covariance."""
        values = np.append(np.zeros(len(self.vectors)), np.tril(self.factor) @ normals)
        for v in self.vectors[::-1]:
            values = values - v * (v @ values)
        return (values * self.error).astype(float)

    def whitened(self, columns):
        out = self._projected(columns if columns.dtype != float else self.number(columns))
        for j in range(len(out)):
            out[j] = (out[j] - self.factor[j, :j] @ out[:j]) / self.factor[j, j]
        return out

    def products(self, columns):
        whitened = self.whitened(columns)
        return (whitened.T @ whitened).astype(float)

    def ln_likelihood(self, data):
        diagonal = np.append(self.factor.diagonal(), self.error).astype(float)
        return -self.products(data[:, None])[0, 0] / 2 - np.log(diagonal).sum()

    def posterior_means(self, data):
        """Of the white noise, the jitter and each power law, the last up to a quadratic."""
        inverse = self.whitened(np.eye(len(data)))
        solved = inverse.T @ self.whitened(data[:, None])[:, 0]
        return [(term @ solved).astype(float) for term in self.terms]

    def predict(self, data, covariances, variances, design_values):
        """The best unbiased linear estimates of some quantities, and their standard errors.

        Each has a column of `covariances` with the TOAs, a variance, and a column of
        `design_values`. Any weights that get the design right leave a remainder that has no
        quadratic, for which the generalised covariance holds.
        """
        design, size = self.design / self.error[:, None], len(self.vectors)
        for v in self.vectors:
            design = design - np.outer(v, v @ design)
        weights = self.number(np.zeros(covariances.shape))
        for j in range(size):
            weights[j] = (design_values[j] - design[:j, j] @ weights[:j]) / design[j, j]
        for v in self.vectors[::-1]:
            weights = weights - np.outer(v, v @ weights)
        weights = weights / self.error[:, None]
        spread = sum(self.terms) @ weights
        whitened = self.whitened(covariances - spread)
        mean = self.number(data) @ weights + self.whitened(data[:, None])[:, 0] @ whitened
        variance = variances + (weights * (spread - 2 * covariances)).sum(axis=0)
        return mean.astype(float), (variance - (whitened**2).sum(axis=0)).astype(float) ** 0.5
