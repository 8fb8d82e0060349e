"""From what the targets show to the regressors D_m of the model Y = D_m·H + noise (c13-model).

A stimulus is taken apart into trains, and the response is the sum of each train convolved with a
kernel of its own. There are two ways to take it apart:

- `EDGES`: the rises and the falls of a square wave, at the frames where the screen shows them.
- `HARMONICS`: a sinusoid for each harmonic, which needs no knowledge of the screen (c09-model).

Kernels are written in the principal axes of their prior, so that H has independent rows of unit
variance. Times are in samples at the working rate, counted from the onset.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from rptlib._common.screen import brightness
from rptlib.detectors._harmonics import nuisance
from rptlib.detectors._learning.tuning import Tuning

HARMONICS, EDGES = 0, 1
#: The delay of each kind's kernels in seconds, for most people and screens.
USUAL_DELAY = (0.15, 0.12)
#: Seconds between the shifts at which a trial is tried, and the largest.
_SHIFT, _LARGEST_SHIFT = 0.004, 0.028
#: The share of the prior's variance that the axes keep.
_KEPT = 0.99


def band(freqs: tuple[float, ...]) -> tuple[float, float]:
    """Return the kernels' band in Hz: 6 to 50, or wider where the targets need it."""
    return min(6.0, 0.7 * min(freqs)), max(50.0, 2.2 * max(freqs))


@dataclass(frozen=True)
class Stimulus:
    """The targets, in rising order of frequency, as a recording at the working rate sees them."""

    freqs: tuple[float, ...]
    phases: tuple[float, ...]
    refresh: float | None
    #: The kind that the user's description suggests: `EDGES` for a square wave on a known screen.
    kind: int
    rate: float
    n_harmonics: int
    #: The mains frequencies at which no target flickers, and those that stand out in the noise.
    mains: tuple[float, ...]
    hum: tuple[float, ...]
    tuning: Tuning

    def __hash__(self) -> int:
        return hash(self.freqs)  # the caches ask often, and the whole of it is slow to hash

    @property
    def kinds(self) -> tuple[int, ...]:
        """The ways to take the stimulus apart."""
        return (HARMONICS,) if self.refresh is None else (HARMONICS, EDGES)

    @cached_property
    def shifts(self) -> NDArray[np.intp]:
        """How late a trial's response may be against its marker, in samples."""
        step = max(1, round(_SHIFT * self.rate))
        count = round(_LARGEST_SHIFT * self.rate / step)
        return step * np.arange(-count, count + 1)

    @cached_property
    def lags(self) -> NDArray[np.intp]:
        """The shifts, continued to half of the longest cycle either way."""
        step = self.shifts[1] - self.shifts[0]
        count = int(np.ceil(max(self.rate / min(self.freqs) / 2, self.shifts[-1]) / step))
        return step * np.arange(-count, count + 1)

    @cached_property
    def anywhere(self) -> NDArray[np.float64]:
        """(n_targets, n_lags): each lag's probability, for a response of random phase."""
        spare = self.rate / np.c_[list(self.freqs)] / 2 - np.abs(self.lags)
        inside = np.clip(spare / (self.lags[1] - self.lags[0]) + 0.5, 1e-100, 1)
        return inside / inside.sum(axis=1, keepdims=True)

    @cached_property
    def shift_priors(self) -> NDArray[np.float64]:
        """(n_jitters, n_shifts): each shift's probability, for each size of the jitter."""
        bells = np.exp(-0.5 * (self.shifts / self.rate / np.c_[list(self.tuning.jitters)]) ** 2)
        return bells / bells.sum(axis=1, keepdims=True) + 1e-100

    @cached_property
    def turns(self) -> list[tuple[NDArray[np.intp], bool]]:
        """The renamings that turn every phase alike, among targets that share a frequency.

        Each comes with whether it is exact for most targets. If so, only a label can rule it out.
        """
        same = np.equal.outer(self.freqs, self.freqs)
        ahead = np.exp(1j * np.subtract.outer(self.phases, self.phases)).T
        found: dict[bytes, tuple[NDArray[np.intp], bool]] = {}
        for turn in np.unique(ahead[same & ~np.eye(len(same), dtype=bool)].round(2)):
            miss = np.where(same, np.abs(ahead - turn), np.inf)
            renamed = miss.argmin(axis=1)
            if (renamed != np.arange(len(same))).any():
                found[renamed.tobytes()] = renamed, bool(np.mean(miss.min(axis=1) < 0.35) > 0.5)
        return list(found.values())

    @cached_property
    def symmetric(self) -> bool:
        """Whether it takes labels to tell apart the targets that share a frequency."""
        return any(exact for _, exact in self.turns)

    def regressors(self, kind: int, first: int, stop: int) -> NDArray[np.float64]:
        """Return D, (n_targets, stop − first, n_axes), for kernels centred on a lag of zero."""
        block = round(self.rate)
        start = (first // block - 1) // 2 * 2 * block
        whole = _regressors(self, kind, start, (stop // block // 2 + 1) * 2 * block)
        return whole[:, first - start : stop - start]

    def unwanted(self, n_times: int) -> NDArray[np.float64]:
        """Return an orthonormal basis of offset, drift and hum. A snippet has less to spare.

        Hum that is too faint to be noticed can still pass for a frame line, so it always goes.
        """
        if n_times <= self.rate / 4:
            return _nuisance(n_times, self.rate, False, self.hum)
        return _nuisance(n_times, self.rate, True, self.mains, self.hum)


_nuisance = lru_cache(maxsize=128)(nuisance)


@lru_cache(maxsize=32)
def _shapes(stimulus: Stimulus, width: float, half: int) -> NDArray[np.float64]:
    """Return (n_lags, n_shapes), a root of the prior: band-limited, under a bell (c13-prior)."""
    lags = np.arange(-half, half + 1) / stimulus.rate
    low, high = band(stimulus.freqs)
    hz = np.linspace(low, min(high, stimulus.rate / 2), 200)
    alike = toeplitz(np.cos(2 * np.pi * np.outer(lags - lags[0], hz)).mean(axis=1))
    bell = np.exp(-0.5 * (lags / width) ** 2) / np.sqrt(width)
    values, vectors = np.linalg.eigh(alike * np.outer(bell, bell))
    kept = values > 1e-3 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _harmonic_trains(stimulus: Stimulus, times: NDArray) -> NDArray[np.float64]:
    """Return (n_targets, n_harmonics, n_times), as large as the lines of one impulse a cycle."""
    freqs, phases = np.array([stimulus.freqs, stimulus.phases])[..., None, None]
    order = np.arange(1, stimulus.n_harmonics + 1)[:, None]
    size = 2 * freqs.mean() / stimulus.rate * stimulus.tuning.decay ** ((order - 1) / 2)
    waves = np.cos(order * (2 * np.pi * freqs * times / stimulus.rate + phases))
    return size * waves * (order * freqs < stimulus.rate / 2) * (times >= 0)


def _edge_trains(stimulus: Stimulus, times: NDArray) -> NDArray[np.float64]:
    """Return (n_targets, 2, n_times): the rises and falls (c13-edges), mixed by their prior."""
    assert stimulus.refresh is not None
    tuning, frame = stimulus.tuning, stimulus.rate / stimulus.refresh
    first, stop = max(0, int(times[0] / frame) - 1), max(0, int(times[-1] / frame)) + 2
    shown = brightness(stimulus.freqs, stimulus.phases, stimulus.refresh, "square", stop)
    steps = np.diff(shown, prepend=0)[:, first:]
    rises, falls = np.maximum(steps, 0), np.maximum(-steps, 0) * np.sqrt(tuning.falls)
    mixed = np.stack([rises + tuning.alike * falls, np.sqrt(1 - tuning.alike**2) * falls], axis=1)
    # A frame begins between two samples, so its impulse is a tapered sinc.
    late = times - frame * np.arange(first, stop)[:, None]
    return mixed @ (np.sinc(late) * np.exp(-0.5 * np.minimum(np.abs(late) / 4, 10) ** 2))


def _convolved(stimulus: Stimulus, kind: int, first: int, stop: int) -> NDArray[np.float64]:
    """Return each train convolved with each shape, (n_targets, stop − first, n_columns)."""
    tuning = stimulus.tuning
    if kind == EDGES:
        widths = np.full(2, tuning.edge_width)
    else:
        widths = tuning.harmonic_width / np.arange(1, stimulus.n_harmonics + 1)
    half = round(2.5 * widths.max() * stimulus.rate)
    times = np.arange(first - half, stop + half)
    trains = (_edge_trains if kind == EDGES else _harmonic_trains)(stimulus, times)
    columns = [
        sliding_window_view(train, 2 * half + 1, -1) @ _shapes(stimulus, width, half)[::-1]
        for train, width in zip(trains.swapaxes(0, 1), widths, strict=True)
    ]
    if kind == EDGES:
        columns.append(np.sqrt(tuning.unexplained) * _convolved(stimulus, HARMONICS, first, stop))
    return np.concatenate(columns, axis=2)


@lru_cache(maxsize=16)
def _axes(stimulus: Stimulus, kind: int) -> NDArray[np.float64]:
    """Return the mixtures of columns that these targets show, scaled to unit energy a second."""
    rows = np.concatenate(_convolved(stimulus, kind, 0, round(stimulus.rate)))
    values, vectors = np.linalg.eigh(rows.T @ rows / len(stimulus.freqs))
    count = np.searchsorted(np.cumsum(values[::-1]), _KEPT * values.sum()) + 1
    return vectors[:, ::-1][:, :count] / np.sqrt(values.sum())


@lru_cache(maxsize=12)
def _regressors(stimulus: Stimulus, kind: int, first: int, stop: int) -> NDArray[np.float64]:
    return _convolved(stimulus, kind, first, stop) @ _axes(stimulus, kind)
