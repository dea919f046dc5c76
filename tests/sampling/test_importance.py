"""The loop that every evidence shares, on an integral whose weights are heavy."""

from dataclasses import replace

import numpy as np
import pytest

from polhode.sampling.importance import Goal, ImportanceSampler
from polhode.sampling.tempering import Weighted
from polhode.sampling.workers import working


class Spike(ImportanceSampler):
    """A density on (0, 1) with half of its mass below 0.01, drawn at first from a flat proposal.

    A refit moves draws to the spike only if it is shown one there.
    """

    WIDTH = 0.01

    def __init__(self, workers):
        self.workers, self.share, self.runs, self.refitted_on = workers, 0.0, [], []
        self.reinforced = 0

    def density(self, x, share):
        return (1 - share + share * (x < self.WIDTH) / self.WIDTH) * ((x >= 0) & (x <= 1))

    def ln_density(self, points, share=None):
        with np.errstate(divide="ignore"):
            return np.log(self.density(points[0], self.share if share is None else share))

    def draw_near(self, local, run):
        self.reinforced += 1
        points = local.draw(run.tried // 4, self.workers.rng)
        return Weighted(points, self.ln_density(points, 0.5), local.ln_density(points))

    def draw(self, count):
        x, choice = self.workers.rng.random((2, int(np.ceil(count))))
        x = np.where(choice < self.share, self.WIDTH * x, x)
        self.runs.append(
            Weighted(x[None], *np.log([self.density(x, s) for s in (0.5, self.share)]))
        )
        return self.runs[-1]

    def refit(self, draws):
        self.refitted_on.append(draws)
        if draws.points.min() < self.WIDTH:
            self.share = 0.3


def test_a_run_with_heavy_weights_refits_the_proposal_and_still_counts(workers):
    sampler = Spike(workers)
    draws = sampler.sample(Goal(error=0.05, effective=100, first=500, budget=1e5))
    heavy, *later = sampler.runs
    assert heavy.estimate().effective < 0.1 * heavy.tried and sampler.refitted_on[0] is heavy
    assert later and draws.estimate().error <= 0.05
    wanted = np.concatenate([run.ln_weights for run in sampler.runs])
    np.testing.assert_array_equal(draws.ln_weights, wanted)


def test_the_pilots_tune_the_proposal_and_do_not_count(workers):
    sampler = Spike(workers)
    sampler.tune(500)
    pilots = len(sampler.runs)
    draws = sampler.sample(Goal(error=0.02, effective=100, first=100, budget=1e5))
    assert pilots > 1 and sampler.share > 0
    np.testing.assert_array_equal(
        draws.points, np.hstack([run.points for run in sampler.runs[pilots:]])
    )


def test_a_goal_out_of_reach_ends_at_the_budget_with_every_draw(workers):
    sampler = Spike(workers)
    draws = sampler.sample(Goal(error=1e-4, effective=100, first=500, budget=3000))
    assert 3000 <= draws.tried == sum(run.tried for run in sampler.runs) < 6000


def test_the_estimate_is_unbiased_over_seeds():
    """The first run is long enough to meet the spike, or no stopping rule could know of it."""
    values, errors = np.empty((2, 400))
    with working(0, 1) as workers:
        for seed in range(400):
            sampler = Spike(replace(workers, rng=np.random.default_rng(seed)))
            goal = Goal(error=0.05, effective=100, first=1000, budget=1e5)
            ln_value, errors[seed], _ = sampler.sample(goal).estimate()
            values[seed] = np.exp(ln_value)
            assert sampler.runs[0].estimate().effective < 300
    assert values.mean() == pytest.approx(1, abs=0.01)
    assert values.std() == pytest.approx(errors.mean(), rel=0.2)


def test_a_weight_that_dominates_its_run_is_reinforced_without_bias():
    """About three draws of the first run meet the spike, which alone would scatter by 30%."""

    class Needle(Spike):
        WIDTH = 0.001

    values = []
    with working(0, 1) as workers:
        for seed in range(200):
            sampler = Needle(replace(workers, rng=np.random.default_rng(seed)))
            draws = sampler.sample(Goal(error=0.05, effective=100, first=3000, budget=3000))
            if sampler.reinforced:
                values.append(np.exp(draws.estimate()[0]))
    assert len(values) > 150
    assert np.mean(values) == pytest.approx(1, abs=0.02) and np.std(values) < 0.1
