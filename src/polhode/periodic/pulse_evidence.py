"""The evidence of pulse widths and shapes, given the timing.

Z(timing, pulse) = Z(timing) Z(pulse | timing), and the second factor is the pulse's likelihood
averaged over the timing's posterior and the beam's prior. The scatter of each kind of measurement
is its stated error times an unknown F with the prior 1 / F, which makes the likelihood chi2^(-N/2).
Only precession and switching predict that a pulse changes. Under the rest it is constant.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln, stdtr

from polhode._errors import InputError
from polhode._units import Array, as_positive
from polhode.analysis.diagnostics import sampling_doubts
from polhode.analysis.residual_checks import serial_correlation
from polhode.data._pulsar import Pulsar
from polhode.data._pulse_table import PulseSeries, pulse_series
from polhode.hypotheses import beams
from polhode.hypotheses.interface import Arena, Weighing
from polhode.hypotheses.precession_prior import Precession
from polhode.hypotheses.switching import Switching
from polhode.periodic.pulse_tempering import Guided, guided_draws
from polhode.sampling.importance import integrate_blocks
from polhode.sampling.logits import REACH, ln_logistic
from polhode.sampling.mixture import blend, broad
from polhode.sampling.scoring import fit_proposal, weighted_draws
from polhode.sampling.tempering import Effort
from polhode.sampling.workers import Workers

_PRECISION = 0.07
_EFFORT = Effort(batch=4000, kept=400, patch=50)
_SEARCH = 30_000
_FEWEST_TIMING_DRAWS = 30


@dataclass(frozen=True, eq=False)
class PulseWeighing:
    """The Bayes factor against a constant pulse, joint draws, and the best draw's predictions."""

    ln_bayes: float
    error: float
    samples: dict[str, Array]
    curves: dict[str, Array]
    checks: dict[str, dict[str, float]]
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Pulses:
    """The measurements of the pulse, of which there may be none, and the beam's models of them."""

    series: dict[str, PulseSeries]
    widths: beams.Widths
    shapes: beams.Shapes

    @classmethod
    def of(
        cls, widths: Any, shapes: Any, width_model: str, max_width: Any, pulsar: Pulsar
    ) -> "Pulses":
        if width_model not in beams.WIDTH_MODELS:
            raise InputError(f"the width model is quadratic or core, not {width_model!r}")
        spin, given = pulsar.spin_period, {"widths": widths, "shapes": shapes}
        series = {k: pulse_series(each, k, spin) for k, each in given.items() if each is not None}
        largest = beams.default_max_width(spin)
        if max_width is not None:
            largest = as_positive(max_width, "ms", "the largest width")
        measured = series.get("widths")
        if measured and (width := np.quantile(measured.value, 0.9)) > largest:
            raise InputError(
                f"{measured.source or 'the widths'}: widths of {width:.3g} ms are above the top of "
                f"their prior, {largest:.3g} ms: raise it with --max-width"
            )
        level = measured.level if measured else 0.1
        return cls(series, beams.Widths(width_model, spin, level, largest), beams.Shapes())

    def widened(self) -> "Pulses":
        widths = replace(self.widths, largest=3 * self.widths.largest, radii=(0.03, 90.0))
        return Pulses(self.series, widths, beams.Shapes((0.1, 90.0)))

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {kind: each.record() for kind, each in self.series.items()}
        if "widths" in self.series:
            settings |= {"width_model": self.widths.model, "max_width": self.widths.largest}
        return settings

    def priors(self, contender: object) -> dict[str, str]:
        priors: dict[str, str] = {}
        for kind in self.series:
            if isinstance(contender, Precession):
                priors |= {"iota": "flat in its cosine", **getattr(self, kind).priors()}
            else:
                count = "two, each" if isinstance(contender, Switching) else "constant,"
                top = f"{self._largest(kind):.3g}" + " ms" * (kind == "widths")
                priors[kind] = f"{count} flat from 0 to {top}"
        return priors

    def weigh(
        self, contender: object, timing: Weighing, arena: Arena, workers: Workers
    ) -> PulseWeighing | None:
        if not self.series:
            return None
        if not isinstance(contender, Precession | Switching):
            means = {k: np.full(len(s.mjd), _mean(s)) for k, s in self.series.items()}
            return PulseWeighing(0.0, 0.0, {}, means, self._checks(means))
        assert timing.evidence is not None
        precesses = isinstance(contender, Precession)
        guided = guided_draws(timing.evidence, precesses, self.series, arena.epoch, workers)
        weighing = self._integrate(guided, precesses, workers)
        if isinstance(contender, Switching):
            weighing.samples.update(contender.derived(weighing.samples))
            del weighing.samples["a"]
        return weighing

    def _integrate(self, guided: Guided, precesses: bool, workers: Workers) -> PulseWeighing:
        """The last coordinate picks one of the timing's draws, which are sorted by promise."""
        sizes = [getattr(self, kind).dimension if precesses else 2 for kind in self.series]
        dimension = precesses + sum(sizes) + 1

        def picked(points: Array) -> NDArray[np.intp]:
            return np.minimum(expit(points[-1]) * len(guided), len(guided) - 1).astype(int)

        def predict(points: Array) -> tuple[Array, dict[str, Array], dict[str, Array]]:
            rows, columns = picked(points), points.clip(-REACH, REACH)[:, :, None]
            ln_prior, values, curves = np.zeros((len(rows), 1)), {}, {}
            if precesses:
                sight = beams.Sight.of(columns[0], *guided.extremes[:, rows, None])
                ln_prior, values = sight.ln_prior, {"iota": np.degrees(sight.iota)}
            parts = np.split(columns[int(precesses) : -1], np.cumsum(sizes)[:-1])
            for kind, own in zip(self.series, parts, strict=True):
                state = guided.states[kind][rows]
                if precesses:
                    beam = getattr(self, kind)(own, state, sight)
                else:
                    beam = beams.levels(own, state, self._largest(kind), kind[:-1])
                ln_prior, curves[kind] = ln_prior + beam.ln_prior, beam.predicted
                values |= beam.values
            inside = np.abs(points).max(axis=0) < REACH
            return np.where(inside, ln_prior[:, 0], -np.inf), values, curves

        def score(points: Array) -> Array:
            ln_prior, _, curves = predict(points)
            ln_like = sum(_ln_like(self.series[kind], curve) for kind, curve in curves.items())
            ln_weight = guided.ln_weights[picked(points)]
            # An impossible point keeps a finite score, which tempering can multiply by zero.
            return np.maximum(ln_prior - ln_logistic(points[:-1]), -1e9) + ln_like + ln_weight

        start, whole = broad([0.0] * dimension, [1.8] * dimension), slice(0, dimension)
        first = weighted_draws(score, start, _SEARCH, workers, cheap=True)
        fitted, _ = fit_proposal(score, start, _EFFORT, workers, first, cheap=True)
        strata = [[(whole, blend([(0.95, fitted), (0.05, start)]))]]
        integral = integrate_blocks(score, strata, [whole], _PRECISION, workers, cheap=True)

        rows = picked(integral.points)
        counts = np.bincount(rows)
        # Pairs of samples that share a draw, less those that resampling itself made equal.
        twins = np.unique(integral.points[-1], return_counts=True)[1]
        shared = max(float(counts @ counts - twins @ twins) / len(rows) ** 2, 1 / len(guided))
        spread = (shared * len(guided) - 1) / guided.independent
        error = math.sqrt(integral.error**2 + guided.error**2 + spread)
        doubts = list(sampling_doubts(integral.diagnostics, integral.error, 2 * _PRECISION))
        if spread > 1 / _FEWEST_TIMING_DRAWS or guided.error > 0.5:
            doubts.append(
                "the pulse and the timing agree on too few draws for the evidence to hold"
            )
        pieces = np.array_split(integral.points, 40, axis=1)
        values = [predict(piece)[1] for piece in pieces]
        samples = {
            name: np.concatenate([each[name][:, 0] for each in values]) for name in values[0]
        }
        samples |= {name: draws[rows] for name, draws in guided.parameters.items()}
        curves = {kind: curve[0] for kind, curve in predict(integral.best[:, None])[2].items()}
        ln_bayes = integral.ln_evidence - sum(map(self._ln_constant, self.series))
        return PulseWeighing(ln_bayes, error, samples, curves, self._checks(curves), tuple(doubts))

    def _largest(self, kind: str) -> float:
        return self.widths.largest if kind == "widths" else 1.0

    def _ln_constant(self, kind: str) -> float:
        """The evidence of one constant value under its flat prior: a Student's integral."""
        pulse, largest = self.series[kind], self._largest(kind)
        mean, freedom = _mean(pulse), len(pulse.mjd) - 1
        chi2 = np.sum(((pulse.value - mean) / pulse.error) ** 2)
        width = math.sqrt(chi2 / np.sum(pulse.error**-2.0))
        ends = (np.array([0.0, largest]) - mean) / width * math.sqrt(freedom)
        inside = np.diff(stdtr(freedom, ends if mean < largest / 2 else -ends[::-1]))[0]
        area = gammaln(0.5) + gammaln(freedom / 2) - gammaln((freedom + 1) / 2)
        return float(_ln_like(pulse, np.array(mean)) + area + math.log(width * inside / largest))

    def _checks(self, curves: dict[str, Array]) -> dict[str, dict[str, float]]:
        checks = {}
        for kind, pulse in self.series.items():
            left = pulse.value - curves[kind]
            scores = left / pulse.error
            correlation, p = serial_correlation(pulse.mjd, scores / np.sqrt(np.mean(scores**2)))
            scatter = float(np.sqrt(np.mean(left**2)))
            checks[kind] = {"scatter": scatter, "correlation": correlation, "correlation_p": p}
        return checks


def _mean(pulse: PulseSeries) -> float:
    return float(np.average(pulse.value, weights=pulse.error**-2.0))


def _ln_like(pulse: PulseSeries, predicted: Array) -> Array:
    chi2 = (((pulse.value - predicted) / pulse.error) ** 2).sum(axis=-1)
    return -len(pulse.mjd) / 2 * np.log(chi2)
