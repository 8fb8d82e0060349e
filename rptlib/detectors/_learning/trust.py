"""How far to trust what was learned: each trial tests it before it is learned from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: The prior log odds that the response is phase-locked. From these, a response of random phase
#: has at most a 5% chance of ever reaching even odds.
_SCEPTICISM = -3.0
#: The bounds on the log winnings, so that they can turn soon, and on the learned score's log odds.
_MOST_WINNINGS, _MOST_TRUST = 9.0, 6.0
#: The log winnings at which the learned score loses its head start, and the user is told.
_RUINED = -5.0
#: The same happens while it has yet to win even odds, after so many trials.
_IN_VAIN = 40
#: Each trial bets this share of the winnings on the learned phase, against the others.
_STAKE = 0.7
#: Evidence, in nats, that the response is not as learned, at which that is believed; and the most
#: that one trial can add to it, so that no artefact decides alone.
CHANGED, CAP = 14.0, 4.0
#: Nats by which another account must lead to count as a sign of change, where it may lead by
#: chance; and the trials over which the usual lead is averaged.
_MARGIN, _SLOW = 1.0, 30
#: The log odds that a trial shows no target.
NO_TARGET = -2.0


class Outcome(NamedTuple):
    """How new trials bear out what was learned. All are in nats, by trial."""

    #: The log return on the bet.
    bet: NDArray[np.float64]
    #: The lead over the prior, and over the phase-free score.
    over_prior: NDArray[np.float64]
    over_free: NDArray[np.float64]
    #: The least lead over any other account of the trial. Below zero, it hints at a change.
    gain: NDArray[np.float64]


@dataclass
class Record:
    """The learner's running totals. A saved detector holds them in this order."""

    #: The log of the bets' winnings (c09-bet).
    winnings: float = 0.0
    #: Page's cumulative sum for a change in the response, and the trials that it rests on.
    surprise: float = 0.0
    surprised_for: int = 0
    #: The running mean of the learned score's lead over the phase-free one.
    over_free: float = 0.0
    #: Trials since the last fresh start, and the counts at which the noise is next fitted, and
    #: new explanations are next tried.
    count: int = 0
    refit_at: int = 0
    review_at: int = 0
    #: Fresh starts that came before what had been learned was a dozen trials' worth of use.
    false_starts: int = 0
    #: Whether the phases have failed: the winnings all but ran out, or two starts were false.
    refuted: bool = False
    #: Nats by which the edges explain the trials better than the harmonics do.
    for_edges: float = 0.0
    #: How many trials in a row have lacked a channel that is in use.
    lacking: int = 0

    @property
    def locking(self) -> float:
        """The probability that the response is phase-locked as learned."""
        return float(1 / (1 + np.exp(-self.winnings - _SCEPTICISM)))

    @property
    def in_vain(self) -> bool:
        """Whether locking has had its chance, and has not been found."""
        return (self.refuted or self.count >= _IN_VAIN) and self.locking < 0.5

    @property
    def changed(self) -> bool:
        """Whether the latest trials show that the response has changed."""
        return self.surprise > CHANGED

    def test(self, factors: NDArray) -> Outcome:
        """Bet on trials' phase (c09-bet), given log Bayes factors (4, n_targets, n_trials).

        They are those of `Forecast.log_factors`, and then the phase-free ones. If the phase is
        random, the learned one fits no better than the others on average, however wrong the model
        is. The bet is then fair, and the winnings can only drain away.
        """
        means = np.logaddexp.reduce(factors, 1) - np.log(factors.shape[1])
        on_time, anywhere, prior, free = np.logaddexp(means, NO_TARGET)
        bet = np.logaddexp(np.log(1 - _STAKE), np.log(_STAKE) + on_time - anywhere)
        # The phase-free score has another noise model, which can inflate it on every trial alike.
        inflation = max(0.0, _MARGIN - self.over_free)
        best = np.maximum(np.maximum(prior, anywhere - _MARGIN), free - inflation)
        return Outcome(bet, on_time - prior, on_time - free, on_time - best)

    def log_odds(self, outcome: Outcome, head_start: float) -> NDArray[np.float64]:
        """Return, by trial, the log odds of the learned score against the phase-free one.

        Trust is withheld from a trial that is unlike what was learned, and while signs of a change
        go beyond what one odd trial gives.
        """
        head_start = _SCEPTICISM if self.refuted or self.in_vain else head_start
        earned = min(self.winnings + head_start, _MOST_TRUST)
        earned -= 2 * max(0.0, self.surprise - CAP)
        return earned + outcome.bet + np.minimum(outcome.gain, 0)

    def add(self, outcome: Outcome, *, current: bool) -> None:
        """Count one trial. ``current`` says that all trials before it had been learned from.

        A miss is a sign of change only if the prediction was the best to be had, and was trusted.
        """
        bet, _, over_free, gain = (float(each[0]) for each in outcome)
        if gain > 0 or (current and self.locking > 0.5):
            self.surprise = max(0.0, self.surprise - within(gain, CAP))
        self.surprised_for = self.surprised_for + 1 if self.surprise else 0
        self.winnings = within(self.winnings + bet, _MOST_WINNINGS)
        self.over_free += within(over_free - self.over_free, 2 * CAP) / min(self.count, _SLOW)
        self.refuted |= self.winnings < _RUINED
        self.lacking = 0

    def afresh(self, n_kept: int) -> "Record":
        """Return the totals of a fresh start from so many of the latest trials."""
        false_starts = self.false_starts + 1 if self.count - n_kept < 12 else 0
        refuted = self.refuted or false_starts >= 2
        return Record(min(self.winnings, 0.0), false_starts=false_starts, refuted=refuted)


def within(value: float, limit: float) -> float:
    """Clip one number, faster than NumPy does."""
    return min(max(value, -limit), limit)
