"""What importance weights say: a mean and its error, a sample, and whether to believe them."""

import numpy as np
from numpy.typing import NDArray

from polhode._units import Array

Indices = NDArray[np.intp]


def relative(ln_weights: Array) -> Array:
    """The weights, with the largest scaled to 1."""
    return np.exp(ln_weights - ln_weights.max())


def ln_total(ln_weights: Array) -> float:
    """The logarithm of the sum of the weights."""
    if not len(ln_weights) or ln_weights.max() == -np.inf:
        return -np.inf
    return float(ln_weights.max() + np.log(relative(ln_weights).sum()))


def effective_size(ln_weights: Array) -> float:
    """Kish's effective sample size, (sum w)^2 / sum w^2."""
    if not len(ln_weights) or ln_weights.max() == -np.inf:
        return 0.0
    weights = relative(ln_weights)
    return float(weights.sum() ** 2 / (weights @ weights))


def ln_mean(ln_weights: Array, tried: int) -> tuple[float, float]:
    """ln of the mean weight of `tried` draws, those not given being zero, and its error."""
    variance = 1 / effective_size(ln_weights) - 1 / tried
    return ln_total(ln_weights) - float(np.log(tried)), float(np.sqrt(max(variance, 0.0)))


def resample(ln_weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """The indices of an equally weighted sample, by systematic resampling, in rising order."""
    edges = np.cumsum(relative(ln_weights))
    return np.searchsorted(edges, (np.arange(count) + rng.random()) * (edges[-1] / count))


def pareto_k(ln_weights: Array) -> float:
    """The shape of the weights' upper tail. Above 0.7 their mean is not to be trusted.

    This is the estimator of Zhang & Stephens (2009), on the tail that Vehtari et al. (2024) use.
    ArviZ has it too, but takes longer to import than a fit takes to run.
    """
    size = int(min(0.2 * len(ln_weights), 3 * np.sqrt(len(ln_weights))))
    if size < 5:
        return np.inf
    largest = np.sort(np.partition(relative(ln_weights), -size - 1)[-size - 1 :])
    excess = largest[1:] - largest[0]
    quartile = excess[int(size / 4 + 0.5) - 1]
    if quartile <= 0:
        return np.inf if largest[0] == 0 else 0.0
    grid = 30 + int(np.sqrt(size))
    theta = 1 / excess[-1] + (1 - np.sqrt(grid / (np.arange(grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(axis=1)
    support = relative(size * (np.log(-theta / shapes) - shapes - 1))
    shape = np.log1p(-(theta @ support / support.sum()) * excess).mean()
    return float((size * shape + 5) / (size + 10))


def diagnose(*samples: Array) -> dict[str, float]:
    """The diagnostics of whichever of these sets of log weights is the worst."""
    worst = max(samples, key=lambda ln_weights: ln_weights.max() - ln_total(ln_weights))
    return {
        "effective_samples": min(map(effective_size, samples)),
        "pareto_k": min(pareto_k(worst), 10.0),
        "largest_weight": float(np.exp(worst.max() - ln_total(worst))),
    }
