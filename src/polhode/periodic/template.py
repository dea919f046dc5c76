"""A Gaussian stand-in for a signal's posterior, under which outer points score in closed form."""

from dataclasses import dataclass

import numpy as np

from polhode._units import Array
from polhode.noise.covariance import Covariance
from polhode.periodic.gram import Complex, Gram

_WIDENING = 2.0
_MOST_DIRECTIONS = 7


@dataclass(frozen=True, eq=False)
class Template:
    """Signals whose coefficients are the last row plus a standard normal mix of the other rows."""

    rows: Complex

    @classmethod
    def of(cls, coefficients: Complex, gram: Gram) -> "Template":
        """From posterior draws, widened so that the data and not the draws decide the fit."""
        mean = coefficients.mean(axis=0)
        scatter = (coefficients - mean) * (_WIDENING / np.sqrt(len(coefficients)))
        inner = scatter @ gram.plain @ scatter.T + scatter @ gram.conjugate @ scatter.conj().T
        axes = np.linalg.eigh(inner.real)[1]
        return cls(np.vstack([axes.T[-_MOST_DIRECTIONS:] @ scatter, mean]))


def fit_template(products: Array, covariance: Covariance) -> tuple[float, Array]:
    """The log evidence against no signal, and the best weight of each row.

    `products` are those of the signals of a template's rows.
    """
    chi2, dof = covariance.chi2, covariance.dof
    lowered = 2 * products[-1, -2] - products[-2, -2]
    levels, axes = np.linalg.eigh(products[:-2, :-2])
    levels, pull = np.maximum(levels, 0), (products[-1, :-2] - products[-2, :-2]) @ axes
    # Under an unknown error scale, the best fit's chi-squared says what that scale is.
    least = chi2 - lowered - (pull**2 / (levels + 1e-9 * levels[-1] + 1e-300)).sum()
    variance = max(least, 1e-15 * chi2) / dof
    step = pull / (levels + variance)
    explained = min((lowered + pull @ step) / chi2, 1 - 1e-15)
    ln_bayes = -dof / 2 * np.log1p(-explained) - np.log1p(levels / variance).sum() / 2
    return float(ln_bayes), np.append(axes @ step, 1.0)
