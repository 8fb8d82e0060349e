"""Between the detector and its learner: cut trials to size, and resume from a saved state."""

from dataclasses import astuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rptlib._estimator.trials import CheckedTrials
from rptlib.detectors._harmonics import Harmonics
from rptlib.detectors._learning.advice import complaints
from rptlib.detectors._learning.innovation import filter_order
from rptlib.detectors._learning.learner import Learner
from rptlib.detectors._learning.memory import Lesson, Memory
from rptlib.detectors._learning.prediction import latency_and_pattern
from rptlib.detectors._learning.response import Explanation, Inference
from rptlib.detectors._learning.stimulus import EDGES, HARMONICS, Stimulus, band
from rptlib.detectors._learning.subspace import subspaces
from rptlib.detectors._learning.trust import CAP, Record, within
from rptlib.detectors._learning.tuning import Tuning

#: Faster recordings are averaged down to about this rate.
_WORKING_RATE = 250.0
#: Trials scored at a time, which bounds the memory.
_BLOCK = 48
#: Seconds: the shortest window that is learned from, and the most rest that is kept.
_SHORTEST, _MOST_REST = 0.1, 10.0
#: A newcomer runs beside a resumed learner for so many trials. It takes over at this lead in nats.
_PROBATION, _LEAD = 40, 8.0


class Tutor:
    """What has been learned under one phase-free noise model."""

    def __init__(
        self,
        harmonics: Harmonics,
        phases: NDArray,
        hum: tuple[float, ...],
        rest: NDArray | None,
        tuning: Tuning,
    ) -> None:
        freqs, square = harmonics.freqs, harmonics.waveform == "square"
        self._harmonics = harmonics
        self._step = max(1, int(harmonics.sfreq // max(_WORKING_RATE, 3 * band(freqs)[1])))
        self.stimulus = Stimulus(
            freqs,
            tuple(phases.tolist()),
            harmonics.refresh,
            EDGES if square and harmonics.refresh else HARMONICS,
            harmonics.sfreq / self._step,
            harmonics.count,
            harmonics.mains,
            hum,
            tuning,
        )
        self._rest = None if rest is None else self._pieces(self._averaged(rest))
        self.learner: Learner | None = None
        self._newcomer: Learner | None = None
        self._lead, self._probation = 0.0, 0
        #: The complaints that have been made.
        self.said: set[str] = set()
        #: The last trial that was scored alone, and its phase-free scores.
        self._latest: tuple[tuple[int, bytes], NDArray] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_latest": None}  # only a cache

    @property
    def locking(self) -> float:
        """The probability that the response is phase-locked as learned."""
        return 0.0 if self.learner is None else self.learner.record.locking

    @property
    def jitter(self) -> float | None:
        """The expected standard deviation of the markers' errors, in seconds."""
        if self.learner is None:
            return None
        return float(self.learner.explanations[0].jitter @ self.stimulus.tuning.jitters)

    def response(self) -> tuple[float | None, NDArray | None]:
        """Return the latency and the pattern of the best explanation."""
        if self.learner is None:
            return None, None
        latency, pattern = latency_and_pattern(
            self.learner.memory, self.learner.explanations[0].kernels
        )
        return latency, pattern.copy()

    def scores(self, trials: CheckedTrials, free: NDArray) -> NDArray[np.float64]:
        """Sharpen the phase-free scores, (n_trials, n_targets), of the trials that allow it."""
        if len(free) == 1:
            self._latest = (trials.start, trials.data.tobytes()), free.copy()
        data, span = self._cut(trials)
        if span is None:
            return free
        if self.learner is None:
            subspaces(self.stimulus, *span)  # now, so that no later decision waits for them
            return free
        scores = free.copy()
        able = self.learner.can_score(~trials.dead).nonzero()[0]
        for first in range(0, len(able), _BLOCK):
            rows = able[first : first + _BLOCK]
            scores[rows] = self.learner.scores(data[rows], span, free[rows])
        return scores

    def recall(self, trials: CheckedTrials) -> NDArray | None:
        """Return the phase-free scores of a lone trial, if it is the one that was scored last."""
        if self._latest is None or len(trials.data) > 1:
            return None
        return self._latest[1] if self._latest[0] == (trials.start, trials.data.tobytes()) else None

    def learn(self, trials: CheckedTrials, free: NDArray, targets: NDArray) -> None:
        """Take in trials, with their phase-free scores, and their targets or −1."""
        data, span = self._cut(trials)
        if span is None:
            return
        lessons = [
            Lesson(trial.copy(), span, scores.copy(), int(target))
            for trial, scores, target in zip(data, free, targets, strict=True)
        ]
        self.learner = self.learner or self._new_learner(self._run_in(data.shape[1]), self._rest)
        gains = self.learner.learn(lessons)
        if self._newcomer is None:
            return
        tried = lessons[: self._probation]
        for lead in self._newcomer.learn(tried) - gains[: len(tried)]:
            self._lead = max(0.0, self._lead + within(lead, CAP))
        self._probation -= len(tried)
        if self._lead > _LEAD and self._newcomer.unresolved <= self.learner.unresolved:
            self._newcomer.learn(lessons[len(tried) :])
            self.learner, self._probation = self._newcomer, 0
        if not self._probation:
            self._newcomer = None

    def news(self, *, expects_labels: bool) -> list[str]:
        """Return the complaints about the targets' description that hold for the first time."""
        if self.learner is None:
            return []
        found = complaints(self.learner, self._harmonics, expects_labels=expects_labels)
        new = [message for message in found if message not in self.said]
        self.said.update(new)
        return new

    def state(self) -> dict[str, NDArray]:
        """Return what `resume` needs. The kernels are left out: they follow from the rest."""
        if self.learner is None:
            return {}
        lessons, rivals = self.learner.memory.lessons, self.learner.explanations
        waiting = self.learner.memory.next_taps
        return ({} if waiting is None else {"next_taps": waiting}) | {
            "samples": np.hstack([lesson.data for lesson in lessons]),
            "spans": np.array([lesson.span for lesson in lessons]),
            "free": np.array([lesson.free for lesson in lessons]),
            "labels": np.array([lesson.label for lesson in lessons]),
            "taps": self.learner.memory.taps,
            "weights": np.array([each.weights for each in rivals]),
            "jitter": np.array([each.jitter for each in rivals]),
            "evidence": np.array([each.evidence for each in rivals]),
            "kernels": np.array([(each.kernels.kind, each.kernels.delay) for each in rivals]),
            "spread": np.array([each.kernels.spread for each in rivals]),
            "record": np.array(astuple(self.learner.record), dtype=float),
            "own_lags": self.learner.watch.lags,
            "own_lead": np.array([self.learner.watch.lead]),
            "has_rest": np.array(self.learner.memory.rest is not None),
        }

    def resume(self, state: dict[str, NDArray], *, fresh_rest: bool) -> None:
        """Go on from a `state`, with a newcomer beside it in case the cap has moved."""
        if not state:
            return
        # The filter keeps the order that it was saved with, which may be another release's.
        n_channels, order = len(state["samples"]), len(state["taps"]) - 1
        self.learner = learner = self._new_learner(order, self._rest if state["has_rest"] else None)
        memory = learner.memory
        ends = np.cumsum(np.diff(state["spans"])[:, 0] + memory.order)
        pieces = np.split(state["samples"], ends[:-1], axis=1)
        rows = zip(
            pieces, state["spans"].tolist(), state["free"], state["labels"].tolist(), strict=True
        )
        memory.lessons = [
            Lesson(data, tuple(span), free, label) for data, span, free, label in rows
        ]
        memory.taps = state["taps"]
        if "next_taps" in state:
            memory.next_taps = state["next_taps"].reshape(len(memory.taps), -1, n_channels)
        memory.project()
        inference = Inference(memory)
        columns = (state[name] for name in ("weights", "jitter", "evidence", "kernels", "spread"))
        for weights, jitter, evidence, (kind, delay), spread in zip(*columns, strict=True):
            kernels = inference.estimate(weights, int(kind), int(delay), spread, adapt=False)
            learner.explanations.append(Explanation(weights, jitter, float(evidence), kernels))
        totals = zip(astuple(Record()), state["record"], strict=True)
        learner.record = Record(*(type(blank)(value) for blank, value in totals))
        if "own_lags" in state:
            learner.watch.lags = state["own_lags"].reshape(learner.watch.lags.shape)
            if learner.watch.lags.min() < 0 or not np.allclose(learner.watch.lags.sum(axis=1), 1):
                raise ValueError("the lags are not probabilities")
            learner.watch.lead = state["own_lead"].item()
        self._newcomer = self._new_learner(order, self._rest if fresh_rest else None)
        self._lead, self._probation = 0.0, _PROBATION

    def _new_learner(self, order: int, rest: NDArray | None) -> Learner:
        return Learner(Memory(self.stimulus, order, rest))

    def _run_in(self, n_channels: int) -> int:
        if self.learner is None:
            return filter_order(self.stimulus, n_channels)
        return self.learner.memory.order

    def _averaged(self, data: NDArray) -> NDArray[np.float64]:
        """Bring data to the working rate. Leftover samples are dropped from the end."""
        if self._step == 1:
            return data
        kept = data[..., : data.shape[-1] // self._step * self._step]
        return kept.reshape(*data.shape[:-1], -1, self._step).mean(axis=-1)

    def _pieces(self, rest: NDArray) -> NDArray | None:
        """Cut rest into stretches of at most a second, and keep a few that are evenly spaced."""
        n_channels, length = rest.shape[1], min(rest.shape[2], round(self.stimulus.rate))
        if length < 2 * filter_order(self.stimulus, n_channels) + 4:
            return None
        views = sliding_window_view(rest, length, axis=2)[:, :, ::length]
        pieces = views.swapaxes(1, 2).reshape(-1, n_channels, length)
        live = pieces.any(axis=2).sum(axis=1)
        pieces = pieces[live == live.max()]
        count = min(len(pieces), round(_MOST_REST * self.stimulus.rate / length))
        return pieces[np.arange(count) * len(pieces) // count]

    def _cut(self, trials: CheckedTrials) -> tuple[NDArray, tuple[int, int] | None]:
        """Return the windows with their run-in, and their span, or None if too short or too early.

        Where a trial has too little before its window, the window's start runs the filter in.
        """
        order = self._run_in(trials.data.shape[1])
        before = min(order, trials.start // self._step)
        data = self._averaged(trials.data[..., trials.start - before * self._step :])
        first = round(trials.start_time * self.stimulus.rate) + order - before
        n_times = data.shape[-1] - order
        usable = n_times >= _SHORTEST * self.stimulus.rate and first + n_times > 0
        return data, (first, first + n_times) if usable else None
