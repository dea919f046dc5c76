"""The evidence of a user's own hypothesis, and the two searches that guard it."""

from dataclasses import replace

import numpy as np
import pytest
import references
from scipy.special import logsumexp
from synthetic import wave_context

import polhode
from polhode import Noise
from polhode.hypotheses import waveform_search
from polhode.hypotheses.waveform import WaveformHypothesis
from polhode.noise.evidence import noise_evidence
from polhode.sampling import nested
from polhode.sampling.block_sampler import Integral
from polhode.sampling.proposals import prior_proposal

CONVERGED = {"effective_samples": 1000, "pareto_k": 0.1, "largest_weight": 0.001}


class Wave(polhode.Hypothesis):
    name = "wave"
    priors = {"size": (0.0, 0.005)}  # noqa: RUF012

    def delay(self, mjd, values):
        return values["size"] * np.sin(2 * np.pi * mjd / 300)


def test_a_users_hypothesis_agrees_with_quadrature(workers, monkeypatch):
    monkeypatch.setattr(nested, "_LIVE_POINTS", 150)
    context = wave_context(Noise("white"))
    sizes = (np.arange(400) + 0.5) / 400 * 0.005
    signals = np.outer(sizes, np.sin(2 * np.pi * context.series.mjd / 300))
    wanted = logsumexp(references.white_ln_ratio(context.series, signals, 3)) - np.log(400)
    null = noise_evidence(context.likelihood, 0.1, workers)
    found = WaveformHypothesis(Wave()).evidence(context, null, 0.1, workers)
    assert found.ln_bayes == pytest.approx(wanted, abs=0.15) and not found.doubts
    assert np.mean(found.samples["size"]) == pytest.approx(1e-3, abs=5e-4)


def guarded(signals, context, workers):
    null = noise_evidence(context.likelihood, 0.1, workers)
    return waveform_search.guarded_evidence(signals, 1, context.likelihood, null, 0.1, workers)


def test_a_narrow_mode_that_nested_sampling_missed_is_found_and_doubted(workers, monkeypatch):
    context = wave_context(Noise("white"), amplitude=2.0)
    wave = 2e-3 * np.sin(2 * np.pi * context.series.mjd / 300)

    def signals(points):
        # The signal is there only in the outermost 1e-5 of the prior.
        return np.outer(points[0] < -np.log(1e5), wave)

    blind = Integral(0.0, 0.03, np.zeros((1, 5)), np.zeros(1), CONVERGED)
    searches = iter([waveform_search.search_evidence, lambda *_: blind])
    monkeypatch.setattr(waveform_search, "search_evidence", lambda *given: next(searches)(*given))
    monkeypatch.setattr(waveform_search, "nested_proposal", lambda *_: prior_proposal(1))
    found, doubts = guarded(signals, context, workers)
    wanted = references.white_ln_ratio(context.series, wave, 3) - np.log(1e5)
    assert wanted > 5 and found.ln_evidence == pytest.approx(wanted, abs=0.3)
    assert "a mode that the other missed" in doubts[0]


@pytest.mark.parametrize("order", [1, -1], ids=["second", "first"])
@pytest.mark.parametrize(("error", "effective"), [(3.0, 1000), (0.05, 3)])
def test_a_search_that_failed_is_no_agreement(error, effective, order, workers, monkeypatch):
    good = Integral(10.0, 0.05, np.zeros((1, 5)), np.zeros(1), CONVERGED)
    failed = replace(good, error=error, diagnostics=CONVERGED | {"effective_samples": effective})
    runs = iter([good, failed][::order])
    monkeypatch.setattr(waveform_search, "search_evidence", lambda *_: next(runs))
    monkeypatch.setattr(waveform_search, "nested_proposal", lambda *_: prior_proposal(1))
    _, doubts = guarded(None, wave_context(Noise("white")), workers)
    assert "the sampler did not converge" in doubts[0]
