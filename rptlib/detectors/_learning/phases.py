"""Test the phases that the user gave, against a rival that lets each target have its own.

The bet of c09-bet catches a phase that is random. A wrong phase that never changes can win it: the
trial passes for a late one, or for one of a neighbouring target. But then the same target is off by
the same lag time after time, which the rival learns.
"""

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.stimulus import Stimulus
from rptlib.detectors._learning.trust import CAP, CHANGED, NO_TARGET, within

#: Seconds: the standard deviation of a response about its target's own lag.
_SPREAD = 0.003
#: The share of its lags that the rival forgets, in as many trials as there are targets.
_FORGET = 0.1
#: Nats a trial by which the rival may lead, since real responses differ a little by target.
_MARGIN = 0.3
#: The rival's lead in nats at which trust begins to go, and at which the phases count as wrong.
_DOUBTFUL, _WRONG = 6.0, 12.0
#: A trial tells of a target's phase if, with that phase left open, it has this probability.
_PLAIN = 0.7


class PhaseWatch:
    """Follows the rival's lead over all the trials, and each target's misses."""

    def __init__(self, stimulus: Stimulus) -> None:
        seconds = stimulus.lags / stimulus.rate
        bells = np.exp(-0.5 * np.minimum((np.subtract.outer(seconds, seconds) / _SPREAD) ** 2, 200))
        self._blur = bells / bells.sum(axis=0)
        self._first = (self._blur[:, len(seconds) // 2] + stimulus.anywhere) / 2
        #: (n_targets, n_lags): the rival's probability of each target's lag.
        self.lags = self._first
        #: Page's cumulative sum of its lead, in nats.
        self.lead = 0.0
        #: The first target that is plainly there time after time, but not at the learned phase.
        self.culprit: int | None = None
        self._misses = np.zeros(len(stimulus.freqs))

    @property
    def doubt(self) -> float:
        """The nats to take from the learned score's odds."""
        return 2 * max(0.0, self.lead - _DOUBTFUL)

    @property
    def wrong(self) -> bool:
        """Whether the rival has won."""
        return self.lead > _WRONG

    def compare(self, by_lag: NDArray, on_time: NDArray) -> None:
        """Count a trial, given its log Bayes factors (n_targets, n_lags) and the lags expected."""
        top = max(by_lag.max(), 0.0)
        likely = np.exp(np.maximum(by_lag - top, -200))
        stray = len(likely) * np.exp(NO_TARGET - min(top, 200))
        blurred = likely @ self._blur
        own = np.vecdot(blurred, self.lags)
        rival = own.sum() + stray
        lead = within(np.log(rival / (np.sum(likely @ on_time) + stray)), CAP) - _MARGIN
        self.lead = min(max(0.0, self.lead + lead), 2 * _WRONG)
        lags = self.lags * (blurred + np.maximum(rival - own, 0)[:, None])
        lags /= lags.sum(axis=1, keepdims=True)
        self.lags = lags + _FORGET / len(lags) * (self._first - lags)

    def seek_culprit(self, factors: NDArray) -> None:
        """Count a trial for its own target alone, given its three `Forecast.log_factors`.

        One wrong phase among many gives the rival too little lead, so this names it.
        """
        unlocked = np.maximum(factors[1], factors[2])
        target = int(unlocked.argmax())
        everything = np.logaddexp.reduce(unlocked, initial=np.log(len(unlocked)))  # rest included
        if unlocked[target] - everything > np.log(_PLAIN):
            # In a short window another target, on time, can look the same, or a nat worse.
            miss = within(unlocked[target] - factors[0].max() - 1, CAP)
            self._misses[target] = max(self._misses[target] + miss, -2 * CAP)
            if self.culprit is None and self._misses[target] > CHANGED:
                self.culprit = target
