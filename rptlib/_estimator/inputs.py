"""Turn what users pass (arrays, MNE objects, frequencies, times) into checked values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rptlib._common.checks import finite_number
from rptlib._common.labels import label_array

AXES = "(n_trials, n_channels, n_times)"
#: With up to this many channels, a trial may have fewer samples than channels.
_MANY_CHANNELS = 64


@dataclass(frozen=True)
class Signals:
    """An array of EEG, with what an MNE object knew about it."""

    data: NDArray
    sfreq: float | None = None
    tmin: float | None = None
    ch_names: tuple[str, ...] | None = None


def parse_freqs(freqs: Any, sfreq: float) -> tuple[NDArray, NDArray[np.float64]]:
    """Return the labels and their frequencies, in the user's order. Frequencies may repeat."""
    if isinstance(freqs, Mapping) or hasattr(freqs, "to_dict"):
        names, values = list(freqs.keys()), [value for _, value in freqs.items()]
    elif np.ndim(freqs) == 1:
        names, values = list(range(len(freqs))), list(freqs)
    else:
        raise ValueError(
            f"freqs must be a sequence in Hz or a mapping from label to Hz, got {freqs!r}."
        )
    if not values:
        raise ValueError("freqs is empty: give at least one frequency in Hz.")
    hz = [finite_number("Each frequency in freqs", value, positive=True) for value in values]
    for freq in hz:
        if freq >= sfreq / 2:
            raise ValueError(
                f"The frequency {freq:g} Hz in freqs is at or above the Nyquist frequency, "
                f"{sfreq / 2:g} Hz for sfreq={sfreq:g}."
            )
    return label_array(names), np.array(hz)


def check_distinct(labels: list[Any], hz: list[float]) -> None:
    """Refuse two targets at one frequency."""
    for index, freq in enumerate(hz):
        if hz.index(freq) != index:
            raise ValueError(
                f"The frequency {freq:g} Hz is repeated in freqs, for the labels "
                f"{labels[hz.index(freq)]!r} and {labels[index]!r}. Each target needs its own."
            )


def _is_mne(value: Any) -> bool:
    return hasattr(value, "get_data") and hasattr(value, "info")


def _from_mne(name: str, value: Any) -> Signals:
    """Take the good EEG channels, which leaves out triggers and those marked bad."""
    kinds, bads = value.get_channel_types(), value.info["bads"]
    wanted = {"eeg"} if "eeg" in kinds else set(kinds) - {"stim"}
    names = [
        channel
        for channel, kind in zip(value.ch_names, kinds, strict=True)
        if kind in wanted and channel not in bads
    ]
    if not names:
        raise ValueError(f"{name} has no good EEG channel: all are triggers or marked bad.")
    data = value.get_data(picks=names, verbose="error")
    return Signals(data, float(value.info["sfreq"]), float(value.times[0]), tuple(names))


def read_signals(name: str, value: Any) -> Signals:
    """Read an array, ``mne.Epochs``, or the list of them that scikit-learn's splits make."""
    if not isinstance(value, np.ndarray):
        if _is_mne(value):
            return _from_mne(name, value)
        if isinstance(value, list | tuple) and value and all(map(_is_mne, value)):
            parts = [_from_mne(name, part) for part in value]
            if len({(p.sfreq, p.tmin, p.ch_names, p.data.shape[1:]) for p in parts}) > 1:
                raise ValueError(f"The epochs in {name} differ in rate, times or channels.")
            data = np.concatenate([part.data for part in parts])
            return Signals(data, parts[0].sfreq, parts[0].tmin, parts[0].ch_names)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked samples. Drop those trials or fill the samples.")
    try:
        data = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array {AXES}, with trials of one length.") from error
    if data.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, got values of type {data.dtype}.")
    return Signals(data)


def _time_runs_down_the_trials(data: NDArray) -> bool:
    """Tell whether the first axis is smooth, as time is, while the last one is not."""
    if data.shape[0] <= max(data.shape[2], 64) or data.shape[2] < 2:
        return False
    corner = data[:64, :4, :16].astype(float)
    with np.errstate(invalid="ignore"):
        one = np.abs(corner[1:] - corner[:-1]).mean()
        two = np.abs(corner[2:] - corner[:-2]).mean()
        along_last = np.abs(np.diff(corner)).mean()
    return bool(two > 1.6 * one and along_last > 2 * one)


def check_axes(name: str, data: NDArray, min_times: int, n_channels: int | None) -> None:
    """Refuse an array that is not (n_trials, n_channels, n_times)."""
    if data.ndim != 3:
        hint = f" For one trial, pass {name}[None]." if data.ndim == 2 else ""
        raise ValueError(f"{name} must have the shape {AXES}, got {data.shape}.{hint}")
    if data.size == 0:
        raise ValueError(f"{name} is empty: its shape {AXES} is {data.shape}.")
    _, channels, times = data.shape
    too_wide = channels > times and (channels > _MANY_CHANNELS or times < min_times)
    if (too_wide and channels != n_channels) or _time_runs_down_the_trials(data):
        raise ValueError(
            f"The axes of {name} look swapped: its shape is {data.shape}, and must be {AXES}, "
            "with time last. Transpose it."
        )


def check_finite(name: str, data: NDArray[np.float64]) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    if np.isfinite(np.einsum("ijk->", data)):
        return
    places = np.argwhere(~np.isfinite(data))
    if not len(places):
        raise ValueError(f"{name} holds values so large that their sum is infinite.")
    trial, channel, sample = places[0]
    kind = "NaN" if np.isnan(data[trial, channel, sample]) else "infinity"
    raise ValueError(
        f"{name} holds {kind} in trial {trial}, channel {channel}, sample {sample} "
        f"({len(places)} non-finite in all). Drop or repair those trials."
    )


def locate(name: str, span: Any, tmin: float, sfreq: float, n_times: int) -> slice:
    """Return the samples of a (start, stop) in seconds, by the one rounding rule."""
    start, stop = parse_span(name, span)
    first = round((start - tmin) * sfreq)
    last = first + round((stop - start) * sfreq)
    if first < 0 or last > n_times:
        raise ValueError(
            f"{name}=({start:g}, {stop:g}) s lies outside the trial, which runs from {tmin:g} "
            f"to {tmin + n_times / sfreq:g} s ({n_times} samples on the last axis, at "
            f"{sfreq:g} Hz). Check {name}, tmin and the order of the axes."
        )
    return slice(first, last)


def parse_span(name: str, span: Any) -> tuple[float, float]:
    """Return a checked (start, stop) in seconds."""
    if np.shape(span) != (2,):
        raise ValueError(f"{name} must be (start, stop) in seconds, got {span!r}.")
    start, stop = (finite_number(f"Each end of {name}", end) for end in span)
    if stop <= start:
        raise ValueError(f"{name} must stop after it starts, got ({start:g}, {stop:g}).")
    return start, stop


def flat_channels(data: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark (n_trials, n_channels) the channels that are flat, or that jump to a rail and stay.

    A filter turns a constant into rounding error, so the test is relative to the other channels.
    """
    # Four samples rule out nearly every trial, at a fraction of the cost of reading them all.
    probe = data[..., np.arange(4) * (data.shape[-1] - 1) // 3]
    spread = np.abs(probe[..., 1:] - probe[..., :1]) @ np.ones(3)
    dead = spread <= 0.01 * spread.max(axis=1, keepdims=True)
    if dead.any():
        suspects = dead.any(axis=1)
        trials = data[suspects]
        top, bottom = trials.max(axis=2, keepdims=True), trials.min(axis=2, keepdims=True)
        spread = (top - bottom)[..., 0]
        stuck = np.maximum((trials == top).sum(axis=2), (trials == bottom).sum(axis=2))
        stuck = stuck >= max(4, 0.02 * data.shape[-1])
        usual = np.where(stuck, 0, spread).max(axis=1, keepdims=True)
        railed = stuck & (spread > 30 * usual) & (usual > 0)
        dead[suspects] = railed | (spread <= 1e-9 * (spread * ~railed).max(axis=1, keepdims=True))
    return dead
