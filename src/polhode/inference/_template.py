"""A Gaussian stand-in for the posterior of a signal, under which outer points score in closed form."""

from dataclasses import dataclass

import numpy as np

from polhode._units import Array
from polhode.inference._gram import Complex, Gram

_WIDENING = 3.0
_MOST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Template:
    """Signals mean + z @ directions, with z standard normal."""

    mean: Complex
    directions: Complex

    @classmethod
    def of(cls, coefficients: Complex, gram: Gram) -> "Template":
        """From posterior draws, widened so that the data and not the draws decide the fit."""
        mean = coefficients.mean(axis=0)
        scatter = (coefficients - mean) * (_WIDENING / np.sqrt(len(coefficients)))
        _, axes = np.linalg.eigh(_inner(scatter, scatter, gram))
        return cls(mean, axes.T[-_MOST_DIRECTIONS:] @ scatter)

    def fit(self, gram: Gram) -> tuple[float, Complex]:
        """The log evidence against no signal, and the most probable signal."""
        rows = np.vstack([self.directions, self.mean])
        inner, data = _inner(rows, rows, gram), (rows @ gram.data).real
        lowered = 2 * data[-1] - inner[-1, -1]
        pull = data[:-1] - inner[-1, :-1]
        levels, axes = np.linalg.eigh(inner[:-1, :-1])
        levels, pull = np.maximum(levels, 0), pull @ axes
        # Under an unknown error scale, the best fit's chi-squared says what that scale is.
        least = gram.chi2 - lowered - (pull**2 / (levels + 1e-9 * levels[-1] + 1e-300)).sum()
        variance = max(least, 1e-15 * gram.chi2) / gram.dof
        step = pull / (levels + variance)
        explained = min((lowered + pull @ step) / gram.chi2, 1 - 1e-15)
        ln_bayes = -gram.dof / 2 * np.log1p(-explained) - np.log1p(levels / variance).sum() / 2
        return float(ln_bayes), self.mean + (axes @ step) @ self.directions


def _inner(a: Complex, b: Complex, gram: Gram) -> Array:
    return (a @ gram.plain @ b.T + a @ gram.conjugate @ b.conj().T).real / 2
