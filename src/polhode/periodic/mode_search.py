"""A first proposal for the outer parameters: the null's noise, a period scan, and each mode."""

import numpy as np

from polhode._units import Array
from polhode.noise.modes import Anchor, Landscape, ascend, null_anchor, with_signal
from polhode.periodic.joint_proposal import Blocks, OuterProposal, Stratum
from polhode.periodic.period_scan import scan
from polhode.periodic.problem import Problem
from polhode.periodic.shape_sampling import CutPrior
from polhode.sampling.logits import ln_logistic
from polhode.sampling.mixture import blend
from polhode.sampling.scoring import prior_proposal
from polhode.sampling.workers import Workers

_FORGOTTEN = 8.0  # a mode this far below the best, in log height, gets no stratum of its own
_FAINT = 3.0  # a signal with a lower log Bayes factor at its own period hardly moves the noise


class ModeSearch:
    """Finds the modes of one problem, and makes a stratum of each."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        workers.report("fitting the noise", 0.0)
        self._null = null_anchor(problem)
        landscape = Landscape(problem, self._null)
        blocks = landscape.noise_proposals(workers)
        self._white, self._spectrum = blocks[:-1], blocks[-1:]
        self._scan = None
        if problem.dimension > problem.noise.stop:
            workers.report("scanning periods", 0.0)
            trials = (
                landscape.other_spectra(blocks[-1][1], workers.rng) if blocks else np.empty((0, 0))
            )
            self._scan = scan(problem, self._null.point[problem.noise], trials, workers)

    def first_proposal(self, prior: CutPrior) -> OuterProposal:
        problem, spectrum = self._problem, self._spectrum
        starts = [with_signal(problem, start, self._workers) for start in self._starts()]
        starts.sort(key=lambda start: -start.ln_height)
        found = [(0.45 / len(starts), start.shapes) for start in starts if start.shapes]
        shapes = blend([(0.55, prior.proposal), *found])
        # A faint signal can stand in for part of the red noise, which then strays from the null's.
        loose = [(block, blend([(1, each), (1, each.widened(2.5))])) for block, each in spectrum]
        rests = [spectrum, loose]
        if self._scan is not None:
            anywhere = prior_proposal(len(self._scan.centres))
            rests[0] = [*spectrum, (problem.clock, self._scan.proposal())]
            rests[1] = [*loose, (problem.clock, anywhere)]
        strata = [Stratum(self._white, rest, shapes) for rest in rests]
        proposal = OuterProposal(strata, np.full(2, 0.5), spectrum[0][1] if spectrum else None)
        modes = self._climb([start for start in starts if self._moves_the_noise(start, prior)])
        return proposal.adding([self._stratum(mode) for mode in modes], 0.6) if modes else proposal

    def _starts(self) -> list[Anchor]:
        if self._scan is None:
            return [self._null]
        white = self._null.point[len(self._scan.spectra) : self._problem.noise.stop]
        return [
            self._anchor(np.r_[self._scan.spectra[:, cell], white, self._scan.centres[:, cell]])
            for cell in self._scan.candidates()
        ]

    def _moves_the_noise(self, start: Anchor, prior: CutPrior) -> bool:
        problem, null = self._problem, self._null
        ln_noise = problem.likelihood.at(start.point[problem.noise]).ln_likelihood
        ln_bayes = start.ln_height - ln_logistic(start.point) - ln_noise - prior.ln_volume
        strays = null.ln_height - ln_logistic(null.point) - ln_noise > 1.5
        return bool(ln_bayes > _FAINT or (strays and ln_bayes > 0))

    def stratum_near(self, point: Array) -> Stratum:
        """A stratum for the mode that lies uphill of `point`."""
        return self._stratum(ascend(self._problem, self._anchor(point), self._workers))

    def _anchor(self, point: Array) -> Anchor:
        clock = self._scan.around(point[self._problem.clock]) if self._scan else None
        return Anchor(point, clock=clock)

    def _climb(self, starts: list[Anchor]) -> list[Anchor]:
        """The distinct modes that these lead to, and that matter."""
        modes: list[Anchor] = []
        for rank, start in enumerate(starts):
            self._workers.report("climbing modes", rank / len(starts))
            rival = max((mode.ln_height for mode in modes), default=-np.inf)
            modes.append(ascend(self._problem, start, self._workers, rival))
        modes.sort(key=lambda mode: -mode.ln_height)
        return [
            mode
            for rank, mode in enumerate(modes)
            if mode.ln_height > modes[0].ln_height - _FORGOTTEN
            and not any(self._coincide(mode, higher) for higher in modes[:rank])
        ]

    def _coincide(self, one: Anchor, other: Anchor) -> bool:
        gap = np.abs(one.point - other.point)[self._problem.clock]
        return one.clock is None or bool((gap < np.diagonal(one.clock.factors[0]) / 2).all())

    def _stratum(self, anchor: Anchor) -> Stratum:
        assert anchor.shapes is not None
        landscape = Landscape(self._problem, anchor)
        blocks = landscape.noise_proposals(self._workers)
        clock: Blocks = []
        if anchor.clock is not None:
            # Other shapes than the template's fit best at slightly different periods.
            fitted = landscape.clock_proposal(self._workers)
            clock = [(self._problem.clock, blend([(0.7, fitted), (0.3, fitted.widened(3))]))]
        return Stratum(blocks[:-1], blocks[-1:] + clock, anchor.shapes)
