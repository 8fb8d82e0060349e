"""The trials that the learner remembers, and their whitened coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.innovation import Filter, fit_taps, levelled
from rptlib.detectors._learning.stimulus import HARMONICS, Stimulus
from rptlib.detectors._learning.subspace import Subspaces, subspaces

#: Trials remembered: at least so many, and so many for each target. This bounds time and memory.
_LEAST, _EACH = 100, 4
#: The latest trials to which the noise filter is fitted.
_FOR_NOISE = 48
#: Without frames, the filter reaches back at most this share of the window. In a short window, a
#: longer one makes it likelier that every trial is named after its neighbour in frequency.
_REACH = 0.05
#: Trials projected at a time: few enough to stay in the processor's cache.
_BLOCK = 24


@dataclass(frozen=True)
class Lesson:
    """One trial, at the working rate."""

    #: (n_channels, order + stop − first): the window and the filter's run-in. Dead channels are 0.
    data: NDArray[np.float64]
    #: The window, in samples from the onset.
    span: tuple[int, int]
    #: (n_targets,): the phase-free log Bayes factors.
    free: NDArray[np.float64]
    #: The target, or −1 if it is not known.
    label: int

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """Which channels are alive."""
        return np.asarray(self.data.any(axis=1))


class Memory:
    """The latest trials. Only channels that are alive in all of them are used."""

    def __init__(self, stimulus: Stimulus, order: int, rest: NDArray | None) -> None:
        self.stimulus, self.order = stimulus, order
        #: Stimulus-free stretches, which steady the noise filter while trials are few.
        self.rest = rest
        self.lessons: list[Lesson] = []
        #: The noise filter, (order + 1, rank, n_channels).
        self.taps = np.zeros((0, 0, 0))
        #: One that has been fitted, and is not yet in use.
        self.next_taps: NDArray[np.float64] | None = None
        #: z, (n_targets, n_trials, n_dimensions, rank).
        self.coefficients = np.zeros((0, 0, 0, 0))
        self._span = (0, 0)

    @property
    def space(self) -> Subspaces:
        """The subspaces of the shortest window that holds all the trials' windows."""
        return subspaces(self.stimulus, *self._span)

    @property
    def live(self) -> NDArray[np.bool_]:
        """Which channels are alive in every trial."""
        return np.asarray(np.all([lesson.live for lesson in self.lessons], axis=0))

    @property
    def used(self) -> NDArray[np.bool_]:
        """Which channels the noise filter reads."""
        return np.asarray(self.taps[0].any(axis=0))

    def add(self, new: Sequence[Lesson]) -> NDArray[np.intp]:
        """Take in trials, and return the places that those still remembered had among all.

        The oldest go first, but labelled trials are spared while they fill at most half the room.
        """
        lessons = [*self.lessons, *new]
        room = max(_LEAST, _EACH * len(self.stimulus.freqs))
        age = np.arange(len(lessons), 0, -1)
        age[np.flatnonzero([lesson.label >= 0 for lesson in lessons])[-(room // 2) :]] = 0
        kept = np.sort(np.argsort(age, kind="stable")[:room])
        self.lessons = [lessons[at] for at in kept]
        return kept

    def fit_noise(self, weights: NDArray, kind: int, delay: int) -> None:
        """Fit the next noise filter, leaving out each trial's likeliest response.

        ``weights``, (n_trials, n_targets, n_shifts), are the probabilities of those responses.
        """
        live, latest, weights = (
            self.live[:, None],
            self.lessons[-_FOR_NOISE:],
            weights[-_FOR_NOISE:],
        )
        targets = weights.sum(axis=2).argmax(axis=1)
        likeliest = weights[np.arange(len(weights)), targets]
        delays = delay + self.stimulus.shifts[likeliest.argmax(axis=1)]
        stacks, expected = [], []
        for (first, stop), rows, stack in _by_window(latest, _FOR_NOISE):
            stacks.append(stack * live)
            spans = [(first - delays[at], stop - delays[at], targets[at]) for at in rows]
            regressors = [self.stimulus.regressors(kind, a, b)[target] for a, b, target in spans]
            expected.append(regressors * likeliest[rows].sum(axis=1)[:, None, None])
        order = self.order
        if self.stimulus.kind == HARMONICS:
            order = min(order, max(2, int(_REACH * max(each.shape[1] for each in expected))))
        stacks = [stack[..., self.order - order :] for stack in stacks]
        if self.rest is not None and (self.rest.any(axis=2) >= live.T).all():
            stacks.append(self.rest * live)
        taps = fit_taps(stacks, expected, order, self.stimulus)
        taps = np.concatenate([taps, np.zeros((self.order - order, *taps.shape[1:]))])
        if taps.shape == self.taps.shape:
            # Whitened channels have no axes of their own. Keep the old ones, in which Λ is written.
            left, _, right = np.linalg.svd(self.taps[0] @ np.linalg.pinv(taps[0]))
            taps = left @ right @ taps
        self.next_taps = taps

    def change_filter(self) -> None:
        """Put the filter of `fit_noise` to use."""
        assert self.next_taps is not None
        self.taps, self.next_taps = self.next_taps, None
        self.project()

    def project(self, kept: NDArray | None = None) -> None:
        """Work out the coefficients: all, or after `add` only those that are missing."""
        firsts, stops = zip(*(lesson.span for lesson in self.lessons), strict=True)
        old, self._span = self._span, (min(firsts), max(stops))
        if kept is None or old != self._span:
            self.coefficients = self._coefficients(self.lessons)
        else:
            known = kept[kept < self.coefficients.shape[1]]
            new = self._coefficients(self.lessons[len(known) :])
            self.coefficients = np.hstack([self.coefficients.take(known, axis=1), new])

    def _coefficients(self, lessons: Sequence[Lesson]) -> NDArray[np.float64]:
        space = self.space
        n_targets, n_dimensions, _ = space.basis.shape
        out = np.empty((n_targets, len(lessons), n_dimensions, self.taps.shape[1]))
        for span, rows, stack in _by_window(lessons, _BLOCK):
            white, unwanted = Filter(self.taps)(stack), self.stimulus.unwanted(span[1] - span[0])
            z = project(space.part(*span), white - white @ unwanted @ unwanted.T)
            dimensions = np.einsum("mrr->", space.overlap(*span))
            out[:, rows] = levelled(z, dimensions).transpose(0, 3, 1, 2)
        return out


def project(basis: NDArray, white: NDArray) -> NDArray[np.float64]:
    """Return (n_targets, n_dimensions, rank, n_trials), for trials (rank, n_trials, n_times)."""
    n_times = white.shape[-1]
    flat = basis.reshape(-1, n_times) @ white.reshape(-1, n_times).T
    return flat.reshape(*basis.shape[:2], *white.shape[:2])


def _by_window(
    lessons: Sequence[Lesson], most: int
) -> Iterator[tuple[tuple[int, int], list[int], NDArray]]:
    """Yield a window, the places of at most so many trials that have it, and their samples."""
    places: dict[tuple[int, int], list[int]] = {}
    for place, lesson in enumerate(lessons):
        places.setdefault(lesson.span, []).append(place)
    for span, rows in places.items():
        for first in range(0, len(rows), most):
            some = rows[first : first + most]
            yield span, some, np.array([lessons[at].data for at in some])
