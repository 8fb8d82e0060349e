"""Learn trial by trial, and start afresh when the response changes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.memory import Lesson, Memory
from rptlib.detectors._learning.phases import PhaseWatch
from rptlib.detectors._learning.prediction import Forecast
from rptlib.detectors._learning.response import Explanation, Inference
from rptlib.detectors._learning.rivals import MANY, advance, refreshed
from rptlib.detectors._learning.stimulus import EDGES, HARMONICS, USUAL_DELAY
from rptlib.detectors._learning.trust import Record

#: The noise is fitted again, and new explanations are tried, when the trials have grown by these
#: factors, and at least once in so many trials.
_REFIT, _REVIEW, _LONGEST_GAP = 2.0, 1.4, 24
#: The most windows for which a forecast is kept. Stopping early asks for one at each look.
_WINDOWS = 32


class Learner:
    """Each trial first tests what was learned from those before it, and is then learned from."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self.explanations: list[Explanation] = []
        self.record = Record()
        self.watch = PhaseWatch(memory.stimulus)
        #: The last trial that was scored alone, since it is usually the next to be learned from.
        self._latest: tuple[tuple[int, int], bytes, NDArray, NDArray] | None = None
        #: By window: what is expected. And the windows that were scored since the last lesson.
        self._forecasts: dict[tuple[int, int], Forecast] = {}
        self._asked: set[tuple[int, int]] = set()

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_latest": None, "_forecasts": {}, "_asked": set()}  # only caches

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
        stimulus, (factors, by_lag) = self.memory.stimulus, self._log_factors(data, span, free)
        if len(data) == 1:
            self._latest = span, data.tobytes(), factors, by_lag
        locked, free = factors[0], factors[3]
        if self.unresolved:
            same = np.equal.outer(stimulus.freqs, stimulus.freqs)[..., None]
            pooled = np.logaddexp.reduce(locked + np.where(same, 0, -1e9), 1) - np.log(same.sum(1))
            locked = pooled + 0.01 * np.exp(locked - pooled) / same.sum(1)  # the guess breaks ties
        head_start = stimulus.tuning.head_start[stimulus.kind]
        trust = self.record.log_odds(self.record.test(factors), head_start) - self.watch.doubt
        learned = locked + (trust + np.logaddexp.reduce(free, 0) - np.logaddexp.reduce(locked, 0))
        return (np.logaddexp(learned, free) - np.logaddexp(trust, 0)).T

    def _log_factors(
        self, data: NDArray, span: tuple[int, int], free: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return what `Forecast.log_factors` does, and the phase-free scores as a fourth row."""
        learned, by_lag = self._forecast(span).log_factors(data)
        learned = learned + self.memory.stimulus.tuning.free * free.T
        return np.concatenate([learned, free.T[None]]), by_lag

    def _forecast(self, span: tuple[int, int]) -> Forecast:
        if span not in self._forecasts:
            if len(self._forecasts) > _WINDOWS:
                self._forecasts, self._asked = {}, set()
            self._forecasts[span] = Forecast(self.memory, self.explanations, span)
        self._asked.add(span)
        return self._forecasts[span]

    def learn(self, lessons: Sequence[Lesson]) -> NDArray[np.float64]:
        """Take in trials. Return the nats by which it predicted each better than the prior did.

        Labelled trials leave nothing to search for, so a run of them is taken in doubling batches.
        """
        gains = np.zeros(len(lessons))
        batch: list[Lesson] = []
        for at, (lesson, after) in enumerate(pairwise([*lessons, None])):
            assert lesson is not None
            if self.can_score(lesson.live):
                gains[at] = self._judge(lesson, current=not batch)
            elif self.explanations:
                self.record.lacking += 1
                if self.record.lacking == 1:
                    continue  # a channel that drops out once is not given up
            batch.append(lesson)
            labelled = after is not None and min(lesson.label, after.label) >= 0
            if not labelled or len(batch) >= self.record.count or self.record.changed:
                self._absorb(batch)
                batch = []
        if batch:
            self._absorb(batch)
        return gains

    def _judge(self, lesson: Lesson, *, current: bool) -> float:
        if self._latest is not None and self._latest[:2] == (lesson.span, lesson.data.tobytes()):
            factors, by_lag = self._latest[2:]
        else:
            factors, by_lag = self._log_factors(lesson.data[None], lesson.span, lesson.free[None])
        by_lag = by_lag[..., 0] + self.memory.stimulus.tuning.free * lesson.free[:, None]
        if lesson.label >= 0:
            by_lag[np.arange(len(by_lag)) != lesson.label] = -np.inf
        self.watch.compare(by_lag, self._forecast(lesson.span).on_time)
        if self.record.locking > 0.5:
            self.watch.seek_culprit(factors[:3, :, 0])
        outcome = self.record.test(factors if lesson.label < 0 else factors[:, [lesson.label]])
        self.record.add(outcome, current=current)
        return float(outcome.over_prior[0])

    def _absorb(self, batch: list[Lesson]) -> None:
        memory, record, self._latest = self.memory, self.record, None
        lacks = bool(self.explanations) and not all(self.can_score(each.live) for each in batch)
        if lacks and not np.all([memory.live, *(each.live for each in batch)], axis=0).any():
            batch = self._start_afresh(batch[-1:])
        elif record.changed:
            # Labels that tell keys of one frequency apart cannot be found again, so they stay.
            lessons, recent = [*memory.lessons, *batch], -record.surprised_for
            spared = [each for each in lessons[:recent] if each.label >= 0]
            batch = spared * memory.stimulus.symmetric + self._start_afresh(lessons[recent:])
        memory, record = self.memory, self.record
        record.count += len(batch)
        at_once = lacks or len(batch) > 1
        kept = memory.add(batch)
        unseen = np.zeros((len(batch), len(memory.stimulus.freqs), len(memory.stimulus.shifts)))
        old = [
            replace(each, weights=np.concatenate([each.weights, unseen])[kept])
            for each in self.explanations
        ]
        refit, waiting = at_once or record.count >= record.refit_at, memory.next_taps is not None
        if refit:
            self._fit_noise(old)
            record.refit_at = min(int(_REFIT * record.count), record.count + _LONGEST_GAP)
        # Over many trials, fitting a filter and applying it are slow, and get a step each.
        change = waiting or (refit and (at_once or len(kept) < MANY))
        review = at_once or (record.count >= record.review_at and not waiting)
        if change:
            memory.change_filter()
        else:
            memory.project(kept)
        inference = Inference(memory)
        if change:
            old = [refreshed(inference, each) for each in old]
        if review:
            record.review_at = min(int(_REVIEW * record.count), record.count + _LONGEST_GAP)
            record.review_at += record.review_at == record.refit_at > 12  # spread the work
        turn = record.count // _LONGEST_GAP
        self.explanations = advance(inference, old, search=review, turn=turn)
        for _ in range(min(len(batch) // 4, 4)):  # many new trials need more than one step
            self.explanations = advance(inference, self.explanations, search=False)
        if review and memory.stimulus.refresh is not None:
            best = self.explanations[0]
            kinds = inference.alternatives(best.weights, best.kernels, 0.0)
            record.for_edges = float(kinds[EDGES].evidence - kinds[HARMONICS].evidence)
        # The next trial will be looked at much as this one was, and its decision should not wait.
        spans, self._asked = {*self._asked, batch[-1].span}, set()
        self._forecasts = {span: Forecast(memory, self.explanations, span) for span in spans}

    def _fit_noise(self, explanations: list[Explanation]) -> None:
        """Fit the noise again, under the best explanation and the labels that it has not seen."""
        memory, stimulus = self.memory, self.memory.stimulus
        labels = np.array([[lesson.label] for lesson in memory.lessons])
        weights = (labels == np.arange(len(stimulus.freqs)))[..., None] * stimulus.shift_priors[0]
        kind, delay = stimulus.kind, round(USUAL_DELAY[stimulus.kind] * stimulus.rate)
        if explanations:
            best = explanations[0]
            weights = np.where(best.weights.any(axis=(1, 2), keepdims=True), best.weights, weights)
            kind, delay = best.kernels.kind, best.kernels.delay
        memory.fit_noise(weights, kind, delay)

    def _start_afresh(self, lessons: list[Lesson]) -> list[Lesson]:
        """Forget all but these trials, the rest too: the cap may have moved."""
        self.memory, self.explanations = Memory(self.memory.stimulus, self.memory.order, None), []
        self.record = self.record.afresh(len(lessons))
        return lessons
