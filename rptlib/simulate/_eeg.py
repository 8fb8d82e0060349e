"""EEG as an amplifier gives it: 1/f background, alpha, offset, drift, hum and an SSVEP."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rptlib._common.checks import finite_number
from rptlib._common.screen import brightness, check_screen
from rptlib.simulate._periodic import Seed
from rptlib.simulate._vision import RATE, TAIL
from rptlib.simulate.person import LATENCY, Person

#: Seconds in which alpha rises when the eyes close, and falls when they open.
_EYELID = 0.5


def _stimuli(freqs: ArrayLike, sfreq: float, targets: ArrayLike) -> tuple[NDArray, NDArray]:
    hz, chosen = np.asarray(freqs, dtype=float), np.asarray(targets)
    if hz.ndim != 1 or not np.all((hz > 0) & (hz < sfreq / 2)):
        raise ValueError(
            f"freqs must lie between 0 and the Nyquist frequency, {sfreq / 2:g} Hz, got {freqs!r}."
        )
    valid = chosen.dtype.kind in "iu" and np.all((chosen >= -1) & (chosen < len(hz)))
    if chosen.ndim != 1 or not valid:
        raise ValueError(f"targets must list indices into freqs, or -1 for rest, got {targets!r}.")
    return hz, chosen


def _phases(
    rng: np.random.Generator, phases: ArrayLike | None, hz: NDArray, at: NDArray
) -> NDArray:
    if phases is None:
        return rng.uniform(0, 2 * np.pi, len(at))
    if np.shape(phases) != hz.shape:
        raise ValueError(f"phases must hold one value for each of the {len(hz)} frequencies.")
    return np.asarray(phases, dtype=float)[at]


def _flicker(
    person: Person,
    freq: float,
    phase: float,
    screen: tuple[float | None, str],
    duration: float,
    times: NDArray,
) -> NDArray[np.float64]:
    """Return the response at these times to a flicker from time 0 to ``duration``."""
    refresh, waveform = screen
    if screen == (None, "sine"):
        return person.ssvep(freq, phase, times)
    rate = refresh or RATE  # an LED switches at any moment
    n_frames = max(1, round(duration * rate))
    frames = brightness([freq], [phase], rate, waveform, n_frames)[0]
    return person.watch(frames, np.arange(n_frames + 1) / rate, times)


def _not_negative(name: str, value: float) -> float:
    if finite_number(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {value!r}.")
    return float(value)


def eeg_trials(
    freqs: Sequence[float] | NDArray,
    sfreq: float,
    targets: ArrayLike,
    *,
    duration: float = 2.0,
    tmin: float = 0.0,
    n_channels: int = 8,
    amplitude: float = 1.5,
    phases: ArrayLike | None = None,
    seed: Seed = None,
    refresh: float | None = None,
    waveform: str = "sine",
    eyes_closed: ArrayLike = False,
    blinks: float = 0.0,
) -> NDArray[np.float64]:
    """Simulate raw trials from one person, in µV.

    The noise has a correlated 1/f background, alpha near 10 Hz, offsets, drift and 50 Hz hum.
    A seed fixes the person, so get that person's stimulus-free EEG from the same call, with
    targets of -1.

    The response to a sine-wave LED has three harmonics, and begins 0.13 s after the onset. Given
    a screen or a square wave, the person answers the light itself: each brightening and dimming
    sets off waves that peak about 0.1 s later, through pathways that tire and saturate.

    Parameters
    ----------
    freqs : sequence of float
        The targets' frequencies, in Hz. Targets may share one, and differ in phase.
    sfreq : float
        The sampling rate, in Hz.
    targets : array of int
        For each trial, an index into ``freqs``, or -1 for rest.
    duration, tmin : float
        A trial runs from ``tmin`` to ``duration`` seconds after the onset.
    n_channels : int
        How many channels.
    amplitude : float
        The size of the response's first harmonic on a typical channel, in µV. With a screen or
        a square wave, that is its size for a square wave of 12 Hz.
    phases : sequence of float, optional
        Each stimulus's phase at the onset, in radians. By default, random on every trial.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same trials. The options below leave their background as it is.
    refresh : float, optional
        The screen's rate in Hz, with frame 0 at the onset. None is an LED.
    waveform : "sine" or "square"
        The shape of the flicker.
    eyes_closed : bool, or one for each trial
        Closed eyes add strong alpha, about 1 Hz wide, and see no flicker.
    blinks : float
        Blinks a minute, while the eyes are open.

    Returns
    -------
    X : array (n_trials, n_channels, n_times)

    Examples
    --------
    >>> eeg_trials([13, 17, 21], 256, [0, 2, -1], duration=1, seed=0).shape
    (3, 8, 256)
    """
    rng = np.random.default_rng(seed)
    person = Person.draw(rng, sfreq, n_channels)
    hz, chosen = _stimuli(freqs, sfreq, targets)
    length = finite_number("duration - tmin", duration - tmin, positive=True)
    times = tmin + np.arange(round(length * sfreq)) / sfreq
    amplitude = finite_number("amplitude", amplitude)
    screen = check_screen(hz if len(hz) else 0, refresh, waveform), waveform
    closed = np.asarray(eyes_closed)
    if closed.dtype != bool or closed.shape not in ((), chosen.shape):
        raise ValueError(
            f"eyes_closed must be True, False, or one of these for each of the {len(chosen)} "
            f"trials, got {eyes_closed!r}."
        )
    closed = np.broadcast_to(closed, chosen.shape)
    blinks = _not_negative("blinks", blinks)
    X = person.noise(rng, len(chosen), len(times))
    for row, phase in enumerate(_phases(rng, phases, hz, chosen)):
        if closed[row]:
            X[row] += person.closed_eyes(rng, 1, len(times))[0]
            continue
        if chosen[row] >= 0:
            X[row] += amplitude * _flicker(person, hz[chosen[row]], phase, screen, duration, times)
        if blinks:
            X[row] += person.blinks(rng, blinks, len(times))
    return X


def eeg_recording(
    freqs: Sequence[float] | NDArray,
    sfreq: float,
    targets: ArrayLike,
    *,
    duration: float = 4.0,
    gap: float = 1.0,
    rest: float = 10.0,
    n_channels: int = 8,
    amplitude: float = 1.5,
    phases: ArrayLike | None = None,
    seed: Seed = None,
    refresh: float | None = None,
    waveform: str = "sine",
    eyes_closed: float = 0.0,
    blinks: float = 0.0,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Simulate a continuous raw recording, in µV.

    It opens with ``rest`` seconds of no stimulus, and then ``eyes_closed`` seconds more with the
    eyes closed. Each trial then lasts ``duration`` seconds and is followed by ``gap`` seconds of
    no stimulus. The other arguments are those of `eeg_trials`.

    Returns
    -------
    data : array (n_channels, n_times)
    onsets : array of int
        The first sample of each trial.

    Examples
    --------
    >>> data, onsets = eeg_recording([13, 17], 250, [1, 0], seed=0)
    >>> data.shape, onsets.tolist()
    ((8, 5000), [2500, 3750])
    """
    rng = np.random.default_rng(seed)
    person = Person.draw(rng, sfreq, n_channels)
    hz, chosen = _stimuli(freqs, sfreq, targets)
    if min(finite_number("gap", gap), finite_number("rest", rest)) < 0:
        raise ValueError(f"gap and rest must not be negative, got {gap!r} and {rest!r}.")
    n_trial = round(finite_number("duration", duration, positive=True) * sfreq)
    closes = round(rest * sfreq)
    opens = closes + round(_not_negative("eyes_closed", eyes_closed) * sfreq)
    starts = opens + (n_trial + round(gap * sfreq)) * np.arange(len(chosen) + 1)
    amplitude, blinks = finite_number("amplitude", amplitude), _not_negative("blinks", blinks)
    screen = check_screen(hz if len(hz) else 0, refresh, waveform), waveform
    data = person.noise(rng, 1, int(starts[-1]))[0]
    times = np.arange(n_trial + round((LATENCY if screen == (None, "sine") else TAIL) * sfreq))
    for onset, target, phase in zip(starts, chosen, _phases(rng, phases, hz, chosen), strict=False):
        if target >= 0:
            span = data[:, onset : onset + len(times)]
            seen = times[: span.shape[1]] / sfreq
            span += amplitude * _flicker(person, hz[target], phase, screen, duration, seen)
    if blinks or opens > closes:
        at = np.arange(data.shape[1])
        shut = np.clip(np.minimum(at - closes, opens - at) / (_EYELID * sfreq), 0, 1)
        alpha = person.closed_eyes(rng, 1, opens - closes)[0]
        data[:, closes:opens] += shut[closes:opens] * alpha
        data += (1 - shut) * person.blinks(rng, blinks, data.shape[1])
    return data, starts[:-1]
