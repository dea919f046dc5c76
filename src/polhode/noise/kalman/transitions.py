"""The exact steps of an integrated Ornstein-Uhlenbeck process.

Over a time t, the state z of dz = A z dt + b dW becomes F z plus noise of covariance Q, with

    F = exp(A t),    Q = integral from 0 to t of exp(A s) b b^T exp(A s)^T ds.
"""

import math

import numpy as np

from polhode.noise.kalman.small_matrices import put
from polhode.simd import LANES, kernel, load, spread, store
from polhode.units import Array

_SHORT_STEP, _TAYLOR_TERMS = 0.125, 20  # the largest p t at which the series is summed


@kernel
def _chain_steps(decays: Array, steps: Array, transition: Array, noise: Array) -> None:
    """F and Q of chains dz_a = (z_(a+1) - decays[a] z_a) dt, with unit noise into the last state.

    `decays` is (size, LANES), a chain in each column, and the results are (steps, size, size,
    LANES). Taylor series over a short step are doubled up to the whole one, by Q <- Q + F Q F^T
    and F <- F F (Van Loan 1978). Those add positive numbers, so every element keeps its precision,
    where the closed forms cancel at small p t.
    """
    size = len(decays)
    row = (size + 1) * LANES  # a border of zeros ends each chain
    f, q, work = np.zeros((size + 1) * row), np.zeros((size + 1) * row), np.zeros((size + 1) * row)
    for i in range(len(steps)):
        doublings = math.ceil(math.log2(max(steps[i] * decays[-1, -1] / _SHORT_STEP, 1.0)))
        step = steps[i] / 2.0**doublings
        for at in range(len(f)):
            put(f, at, 0.0)
            put(q, at, 0.0)
        # Horner's rule, for dF/dt = A F and dQ/dt = A Q + Q A^T + b b^T.
        for term in range(_TAYLOR_TERMS, 0, -1):
            factor = step / term
            for a in range(size):
                for b in range(size):
                    at, left = a * row + b * LANES, load(decays, a * LANES)
                    slope = load(f, at + row) - left * load(f, at)
                    store(f, at, slope * factor + (1.0 if a == b else 0.0))
                    slope = load(q, at + row) + load(q, at + LANES)
                    slope -= (left + load(decays, b * LANES)) * load(q, at)
                    store(q, at, (slope + (1.0 if a == b == size - 1 else 0.0)) * factor)
        for _ in range(doublings):
            for a in range(size):
                for b in range(size):
                    total = spread(0.0)
                    for k in range(a, size):
                        total += load(f, a * row + k * LANES) * load(q, k * row + b * LANES)
                    store(work, a * row + b * LANES, total)
            for a in range(size):
                for b in range(size):
                    total = load(q, a * row + b * LANES)
                    for k in range(b, size):
                        total += load(work, a * row + k * LANES) * load(f, b * row + k * LANES)
                    store(q, a * row + b * LANES, total)
            for a in range(size):
                for b in range(size - 1, a - 1, -1):
                    total = spread(0.0)
                    for k in range(a, b + 1):
                        total += load(f, a * row + k * LANES) * load(f, k * row + b * LANES)
                    store(f, a * row + b * LANES, total)
            # Squaring would double the rounding of the slow decay each time.
            step *= 2
            store(f, (size - 2) * (row + LANES), spread(math.exp(-decays[-2, 0] * step)))
        for a in range(size):
            for b in range(size):
                at = ((i * size + a) * size + b) * LANES
                store(transition, at, load(f, a * row + b * LANES))
                store(noise, at, load(q, a * row + b * LANES))


def integrated(leaks: list[float], rates: Array, steps: Array) -> tuple[Array, Array]:
    """F and Q, as (steps, rates, size, size), of OU processes under a chain of integrators.

    The integrators come first in the state, and decay at the rates `leaks`. `rates` rise.
    """
    padded = np.pad(rates, (0, -len(rates) % LANES), mode="edge").reshape(-1, LANES)
    size = len(leaks) + 1
    results = np.empty((2, len(padded), len(steps), size, size, LANES))
    for group, transition, noise in zip(padded, *results, strict=True):
        _chain_steps(np.vstack([np.outer(leaks, np.ones(LANES)), group]), steps, transition, noise)
    ordered = results.transpose(0, 2, 1, 5, 3, 4).reshape(2, len(steps), padded.size, size, size)
    return ordered[0, :, : len(rates)], ordered[1, :, : len(rates)]
