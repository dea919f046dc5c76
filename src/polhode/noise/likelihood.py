"""What the engine needs of a noise model, and the white-noise model itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from polhode._units import Array
from polhode.data._series import Series
from polhode.noise.linear_terms import LinearTerms
from polhode.periodic.gram import Gram, HarmonicBasis, gram_from_products


class Covariance(ABC):
    """The noise at one value of its parameters, with the linear terms marginalised.

    `ln_null` is the log likelihood of no signal, up to a constant of the data. A signal that
    lowers chi-squared by D multiplies it by (1 - D / chi2)^(-dof / 2).
    """

    ln_null: float
    chi2: float
    dof: float
    error: Array  # the standard deviation of each point's white noise

    @abstractmethod
    def products(self, columns: Array) -> Array:
        """The columns' inner products with each other, bordered by those with the data."""

    @abstractmethod
    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        """The data less `signal` as residual and red noise, and the errors after scaling."""

    def leave_one_out(self, signal: Array) -> tuple[Array, Array]:
        """Each point's miss from the fit to all the others, and the variance of that fit."""
        raise NotImplementedError("this noise has no white parameters to score")

    def gram(self, basis: HarmonicBasis, period: float, drift: float, count: int) -> Gram:
        waves, factors = basis.columns(period, drift, count)
        return gram_from_products(self.products(waves.view(float)), factors, self.chi2, self.dof)

    def ln_ratio(self, signals: Array) -> Array:
        """ln(L / L_null), point by point, for signals with a row each."""
        products = self.products(np.ascontiguousarray(signals.T))
        lowered = 2 * products[-1, :-1] - np.diag(products)[:-1]
        return -self.dof / 2 * np.log1p(-lowered / self.chi2)


class Likelihood(ABC):
    """A noise model of a series. Its parameters are the logits of their prior quantiles.

    They come in `blocks` that are nearly independent under the posterior. The first block, if
    there is any, sets the spectrum; each of the rest is the white noise of one backend.
    """

    series: Series
    linear: LinearTerms
    blocks: tuple[slice, ...] = ()
    terms: int = 0  # of the red noise

    @property
    def dimension(self) -> int:
        return self.blocks[-1].stop if self.blocks else 0

    @abstractmethod
    def at(self, point: Array) -> Covariance:
        """The covariance at one point."""

    def with_spectra(self, point: Array, spectra: Array) -> Sequence[Covariance]:
        """The covariance at `point`, then those with each row of `spectra` as its first block."""
        return [self.at(point)] * (1 + len(spectra))

    def products_under(self, covariances: Sequence[Covariance], columns: Array) -> list[Array]:
        """The columns' products under each of the covariances from one `with_spectra`."""
        return [covariance.products(columns) for covariance in covariances]

    def holding_white(
        self, point: Array, columns: Array
    ) -> Callable[[Array], tuple[Covariance, Array]]:
        """The covariance and the products of `columns`, fast, at other values of the spectrum."""
        raise NotImplementedError("this noise has no spectrum")

    def white_scores(self, covariance: Covariance, signal: Array) -> list[Callable[[Array], Array]]:
        """For each white block, a cheap stand-in for its log likelihood near `covariance`."""
        return []

    def first_guess(self) -> Array:
        return np.zeros(self.dimension)

    def parameters(self, points: Array) -> dict[str, Array]:
        """The named parameters at these points."""
        return {}


class WhiteLikelihood(Likelihood, Covariance):
    """Independent errors times one factor F, marginalised under the prior 1 / F."""

    def __init__(self, series: Series, linear: LinearTerms) -> None:
        self.series, self.linear, self.error = series, linear, series.error
        self._whitened = linear.data / series.error
        self.chi2 = float(self._whitened @ self._whitened)
        self.dof = float(len(series) - linear.count)
        self.ln_null = 0.0

    def at(self, point: Array) -> Covariance:
        return self

    def products(self, columns: Array) -> Array:
        whitened = self.linear.removed(columns) / self.series.error[:, None]
        whitened = np.column_stack([whitened, self._whitened])
        return whitened.T @ whitened

    def decompose(self, signal: Array) -> tuple[Array, Array, Array]:
        residual = self.linear.data - self.linear.removed(signal)
        scale = np.linalg.norm(residual / self.series.error) / np.sqrt(self.dof)
        return residual, np.zeros_like(residual), scale * self.series.error
