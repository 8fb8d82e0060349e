"""Learn trial by trial, and decide how far to trust what was learned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._evidence import log_sum_exp
from rptlib.detectors._learning.memory import Lesson, Memory
from rptlib.detectors._learning.prediction import forecast
from rptlib.detectors._learning.response import Explanation, Inference
from rptlib.detectors._learning.rivals import advance, refreshed
from rptlib.detectors._learning.stimulus import EDGES, HARMONICS, USUAL_DELAY

#: The prior log odds that the response is phase-locked. From these, a response of random phase
#: has at most a 5% chance of ever reaching even odds.
_SCEPTICISM = -3.0
#: The bounds on the log winnings, so that they can turn soon, and on the learned score's log odds.
_MOST_WINNINGS, _MOST_TRUST = 9.0, 6.0
#: The log winnings at which the learned score loses its head start, and the user is told.
_RUINED = -5.0
#: Each trial bets this share of the winnings on the learned phase, against the others.
_STAKE = 0.7
#: Evidence, in nats, that the response has changed, at which the older trials are forgotten;
#: and the most that one trial can add to it, so that no artefact decides alone.
_CHANGED, _CAP = 14.0, 4.0
#: Nats by which another account must lead to count as a sign of change, where it may lead by
#: chance; and the trials over which the usual lead is averaged.
_MARGIN, _SLOW = 1.0, 30
#: A trial tells of a target's phase if, with that phase left open, it has this probability.
_PLAIN = 0.7
#: The noise is fitted again, and new explanations are tried, when the trials have grown by these
#: factors, and at least once in so many trials.
_REFIT, _REVIEW, _LONGEST_GAP = 2.0, 1.4, 24


@dataclass
class Record:
    """The learner's running totals."""

    #: The log of the bets' winnings (c09-bet).
    winnings: float = 0.0
    #: Page's cumulative sum for a change in the response, and the trials that it rests on.
    surprise: float = 0.0
    surprised_for: int = 0
    #: The running mean of the learned score's lead over the phase-free one.
    over_free: float = 0.0
    #: Trials since the last fresh start, and the counts at which those two are next due.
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


class _Test(NamedTuple):
    """How new trials bear out what was learned. All are in nats, by trial."""

    #: (n_trials, n_targets): the log Bayes factors under the learned response.
    locked: NDArray[np.float64]
    #: The same at any point of its cycle, or under the prior, whichever is more.
    unlocked: NDArray[np.float64]
    #: The log return on the bet.
    bet: NDArray[np.float64]
    #: The lead over the prior, and over the phase-free score.
    over_prior: NDArray[np.float64]
    over_free: NDArray[np.float64]
    #: The least lead over any other account of the trial. Below zero, it hints at a change.
    gain: NDArray[np.float64]


class Learner:
    """Each trial first tests what was learned from those before it, and is then learned from."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self.explanations: list[Explanation] = []
        self.record = Record()
        #: By target: nats by which its trials have missed the learned phase, while others met it.
        self._misses = np.zeros(len(memory.stimulus.freqs))
        #: The first target whose phase was found to be wrong. Neither affects a score.
        self.out_of_phase: int | None = None
        #: The last trial that was scored alone, since it is usually the next to be learned from.
        self._latest: tuple[object, NDArray] | None = None

    @property
    def locking(self) -> float:
        """The probability that the response is phase-locked as learned."""
        return float(1 / (1 + np.exp(-self.record.winnings - _SCEPTICISM)))

    @property
    def unresolved(self) -> bool:
        """Whether targets that share a frequency still wait for a label to tell which is which.

        Labelled trials count only while most of them fit what is learned.
        """
        if not self.memory.stimulus.symmetric:
            return False
        labelled = [lesson.label >= 0 for lesson in self.memory.lessons]
        return not any(labelled) or self.explanations[0].weights[labelled].sum() < sum(labelled) / 2

    def can_score(self, live: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Tell whether anything is learned, and if a trial has all the channels that it needs.

        The channels are on the last axis of ``live``.
        """
        if not self.explanations:
            return np.zeros(live.shape[:-1], dtype=bool)
        return np.asarray((live >= self.memory.used).all(axis=-1))

    def scores(self, data: NDArray, span: tuple[int, int], free: NDArray) -> NDArray[np.float64]:
        """Return (n_trials, n_targets): the phase-free evidence, shared out by the posterior."""
        stimulus, record = self.memory.stimulus, self.record
        locked, _, bet, _, _, gain = self._test(data, span, free, slice(None))
        if self.unresolved:
            same = np.equal.outer(stimulus.freqs, stimulus.freqs)
            pooled = log_sum_exp(locked[:, None] + np.where(same, 0, -1e9), 2) - np.log(same.sum(1))
            locked = pooled + 0.01 * np.exp(locked - pooled) / same.sum(1)  # the guess breaks ties
        head_start = stimulus.tuning.head_start[stimulus.kind]
        head_start = _SCEPTICISM if record.refuted else head_start
        # Trust is withheld from a trial that is unlike what was learned, and while signs of a
        # change go beyond what one odd trial gives.
        trust = min(record.winnings + head_start, _MOST_TRUST) + bet + np.minimum(gain, 0)
        trust = trust[:, None] - 2 * max(0.0, record.surprise - _CAP)
        learned = locked + (log_sum_exp(free, 1) - log_sum_exp(locked, 1))[:, None]
        return np.logaddexp(learned + trust, free) - np.logaddexp(trust, 0)

    def _test(self, data: NDArray, span: tuple[int, int], free: NDArray, targets: slice) -> _Test:
        """Score trials that may show any of these targets, and bet on their phase (c09-bet).

        If the phase is random, the learned one fits no better than the others on average,
        however wrong the model is. The bet is then fair, and the winnings can only drain away.
        """
        key = (span, data.tobytes()) if len(data) == 1 else None
        if key is not None and self._latest is not None and self._latest[0] == key:
            factors = self._latest[1]
        else:
            factors = forecast(self.memory, tuple(self.explanations), span).log_factors(data).mT
            self._latest = None if key is None else (key, factors)
        factors = factors + self.memory.stimulus.tuning.free * free
        four = np.concatenate([factors, free[None]])[..., targets]
        on_time, anywhere, prior, phase_free = np.logaddexp(  # a trial may also show no target
            log_sum_exp(four, 2) - np.log(four.shape[2]), -2
        )
        bet = np.logaddexp(np.log(1 - _STAKE), np.log(_STAKE) + on_time - anywhere)
        # The phase-free score has another noise model, which can inflate it on every trial alike.
        inflation = max(0.0, _MARGIN - self.record.over_free)
        best = np.max([prior, anywhere - _MARGIN, phase_free - inflation], axis=0)
        return _Test(factors[0], np.maximum(*factors[1:]), bet, on_time - prior, on_time - phase_free, on_time - best)

    def learn(self, lessons: Sequence[Lesson]) -> NDArray[np.float64]:
        """Take in trials. Return the nats by which it predicted each better than the prior did.

        Labelled trials leave nothing to search for, so a run of them is taken in doubling batches.
        """
        gains, batch = np.zeros(len(lessons)), []
        for at, (lesson, after) in enumerate(pairwise([*lessons, None])):
            assert lesson is not None
            if self.can_score(lesson.live):
                gains[at] = self._judge(lesson, stale=bool(batch))
            elif self.explanations:
                self.record.lacking += 1
                if self.record.lacking == 1:
                    continue  # a channel that drops out once is not given up
            batch.append(lesson)
            record, labelled = (
                self.record,
                after is not None and min(lesson.label, after.label) >= 0,
            )
            if not labelled or len(batch) >= record.count or record.surprise > _CHANGED:
                self._absorb(batch)
                batch = []
        if batch:
            self._absorb(batch)
        return gains

    def _judge(self, lesson: Lesson, *, stale: bool) -> float:
        targets = slice(None) if lesson.label < 0 else slice(lesson.label, lesson.label + 1)
        test = self._test(lesson.data[None], lesson.span, lesson.free[None], targets)
        record = self.record
        was = self.locking
        if was > 0.5:
            self._check_phase(test.locked[0], test.unlocked[0])
        winnings = record.winnings + test.bet[0]
        record.winnings = float(np.clip(winnings, -_MOST_WINNINGS, _MOST_WINNINGS))
        if test.gain[0] > 0 or (not stale and was > 0.5):
            record.surprise = max(0.0, record.surprise - float(np.clip(test.gain[0], -_CAP, _CAP)))
        lead = float(np.clip(test.over_free[0] - record.over_free, -2 * _CAP, 2 * _CAP))
        record.over_free += lead / min(record.count, _SLOW)
        record.surprised_for = record.surprised_for + 1 if record.surprise else 0
        record.refuted |= record.winnings < _RUINED
        record.lacking = 0
        return float(test.over_prior[0])

    def _check_phase(self, locked: NDArray, unlocked: NDArray) -> None:
        """Notice a target that is plainly there, time after time, but not at the learned phase."""
        target = int(unlocked.argmax())
        odds = np.exp(unlocked - unlocked[target]).sum() + len(locked) * np.exp(-max(0, unlocked[target]))
        if 1 / odds > _PLAIN:
            miss = min(max(unlocked[target] - locked[target], -_CAP), _CAP)
            self._misses[target] = max(self._misses[target] + miss, -2 * _CAP)
            if self.out_of_phase is None and self._misses[target] > _CHANGED:
                self.out_of_phase = target

    def _absorb(self, batch: list[Lesson]) -> None:
        memory, record, self._latest = self.memory, self.record, None
        lacks = bool(self.explanations) and not all(self.can_score(each.live) for each in batch)
        if lacks and not np.all([memory.live, *(each.live for each in batch)], axis=0).any():
            batch = self._start_afresh(batch[-1:])
        elif record.surprise > _CHANGED:
            # Labels that tell keys of one frequency apart cannot be found again, so they stay.
            lessons, recent = [*memory.lessons, *batch], -record.surprised_for
            spared = [each for each in lessons[:recent] if each.label >= 0]
            batch = spared * memory.stimulus.symmetric + self._start_afresh(lessons[recent:])
        memory, record = self.memory, self.record
        record.count += len(batch)
        refit = lacks or len(batch) > 1 or record.count >= record.refit_at
        review = lacks or len(batch) > 1 or record.count >= record.review_at
        kept = memory.add(batch)
        unseen = np.zeros((len(batch), len(memory.stimulus.freqs), len(memory.stimulus.shifts)))
        old = [
            replace(each, weights=np.concatenate([each.weights, unseen])[kept])
            for each in self.explanations
        ]
        if refit:
            self._refit(old)
            record.refit_at = min(int(_REFIT * record.count), record.count + _LONGEST_GAP)
        else:
            memory.project(kept)
        inference = Inference(memory)
        if refit:
            old = [refreshed(inference, each) for each in old]
        if review:
            record.review_at = min(int(_REVIEW * record.count), record.count + _LONGEST_GAP)
            record.review_at += record.review_at == record.refit_at > 12  # spread the work
        self.explanations = advance(inference, old, search=review)
        for _ in range(min(len(batch) // 4, 4)):  # many new trials need more than one step
            self.explanations = advance(inference, self.explanations, search=False)
        if review and memory.stimulus.refresh is not None and record.count >= 8:
            best = self.explanations[0]
            kinds = inference.alternatives(best.weights, best.kernels, 0.0)
            record.for_edges = float(kinds[EDGES].evidence - kinds[HARMONICS].evidence)
        forecast(memory, tuple(self.explanations), batch[-1].span)  # or the next decision would

    def _refit(self, explanations: list[Explanation]) -> None:
        """Fit the noise again, under the best explanation and the labels that it has not seen."""
        memory, stimulus = self.memory, self.memory.stimulus
        labels = np.array([[lesson.label] for lesson in memory.lessons])
        weights = (labels == np.arange(len(stimulus.freqs)))[..., None] * stimulus.shift_priors[0]
        kind, delay = stimulus.kind, round(USUAL_DELAY[stimulus.kind] * stimulus.rate)
        if explanations:
            best = explanations[0]
            weights = np.where(best.weights.any(axis=(1, 2), keepdims=True), best.weights, weights)
            kind, delay = best.kernels.kind, best.kernels.delay
        memory.refit(weights, kind, delay)

    def _start_afresh(self, lessons: list[Lesson]) -> list[Lesson]:
        """Forget all but these trials, the rest too: the cap may have moved."""
        old = self.record
        early = old.count - len(lessons) < 12
        self.memory, self.explanations = Memory(self.memory.stimulus, self.memory.order, None), []
        self.record = Record(min(old.winnings, 0.0), false_starts=(old.false_starts + 1) * early)
        self.record.refuted = old.refuted or self.record.false_starts >= 2
        return lessons
