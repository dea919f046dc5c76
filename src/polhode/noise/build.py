"""The list of noise terms, and the likelihood that they make for a series."""

from functools import partial

from polhode.data.plausibility import check_scale
from polhode.data.pulsar import Pulsar
from polhode.data.series import Series
from polhode.errors import InputError
from polhode.noise.fourier import FourierSolver
from polhode.noise.fourier_terms import red_terms
from polhode.noise.likelihood import Likelihood, SumOfTerms
from polhode.noise.linear_terms import LinearTerms
from polhode.noise.response import response
from polhode.noise.settings import Noise
from polhode.noise.spin import SpinNoise
from polhode.noise.term import NoiseInputs, NoiseTerm
from polhode.noise.white import BackendNoise
from polhode.noise.white_likelihood import WhiteLikelihood

# The correlated terms of red noise. Spin noise stays first: the searches move its two parameters.
TERMS: list[type[NoiseTerm]] = [SpinNoise]

_MOST_CYCLES = 1e6


def build_likelihood(
    series: Series, pulsar: Pulsar, noise: Noise, window: float, shortest_period: float
) -> Likelihood:
    """The likelihood of the series under `noise`, for signals no faster than `shortest_period`."""
    linear = LinearTerms(series, noise, pulsar)
    check_scale(series, pulsar)
    cycles = series.span / shortest_period
    if not 1e-3 < cycles < _MOST_CYCLES:
        raise InputError(
            f"the data span {series.span:g} days, or {cycles:.3g} periods of {shortest_period:g} "
            f"days: a fit needs from 0.001 to {_MOST_CYCLES:,.0f}"
        )
    if noise.kind == "white":
        return WhiteLikelihood(series, linear)
    seen = partial(response, series.observable, pulsar, window)
    inputs = NoiseInputs(series, noise, linear, seen, red_terms(series, noise, shortest_period))
    terms = [term for kind in TERMS if (term := kind.for_data(inputs)) is not None]
    return SumOfTerms(series, linear, BackendNoise(series), terms, FourierSolver(inputs))
