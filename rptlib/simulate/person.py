"""A simulated person under an amplifier: background EEG, closed eyes, blinks and responses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from rptlib._common.checks import finite_number, whole_number
from rptlib._common.screen import brightness
from rptlib.simulate._vision import RATE, Cortex, pathways

#: Seconds from the stimulus onset to the response to an LED, and for that response to build up.
LATENCY, _RISE = 0.13, 0.04
#: The size of each harmonic of that response, relative to the first.
_HARMONICS = np.array([1.0, 0.5, 0.25])
#: Closed eyes add alpha this many times as large as that of open eyes, in a bump 1 Hz wide.
_CLOSED_ALPHA = 3.0
#: A blink's length in seconds, and its typical size in µV at the back of the head.
_BLINK, _BLINK_SIZE = 0.3, 60.0


def _patches(n_channels: int, centres: NDArray, width: float) -> NDArray[np.float64]:
    """Return (n_channels, n_sources): bell-shaped patches on a line of electrodes."""
    gains = np.exp(-0.5 * ((_places(n_channels)[:, None] - centres) / width) ** 2)
    return gains / np.sqrt(np.mean(np.sum(gains**2, axis=1)))


def _places(n_channels: int) -> NDArray[np.float64]:
    return np.linspace(-1, 1, n_channels + 2)[1:-1]


@dataclass(frozen=True)
class Person:
    """What stays the same through a recording. Amplitudes are in µV."""

    sfreq: float
    background: NDArray  # (n_channels, n_sources)
    alpha: NDArray  # (n_channels, 2)
    alpha_freq: float
    response: NDArray  # (n_harmonics, n_channels), complex
    offset: NDArray
    hum: NDArray

    @classmethod
    def draw(cls, rng: np.random.Generator, sfreq: float, n_channels: int) -> "Person":
        """Draw a person, and the amplifier's offsets and hum."""
        n_channels = whole_number("n_channels", n_channels)
        broad = 8 * _patches(n_channels, rng.uniform(-1.2, 1.2, 8), 0.7)
        local = 3 * _patches(n_channels, _places(n_channels), 0.6 / n_channels)
        sources = _patches(n_channels, rng.uniform(-0.4, 0.4, 2), 0.45)
        turns = np.exp(2j * np.pi * rng.random((len(_HARMONICS), 1))) * [1, 1j]
        return cls(
            sfreq=finite_number("sfreq", sfreq, positive=True),
            background=np.hstack([broad, local]),
            alpha=4 * _patches(n_channels, rng.uniform(-0.8, 0.8, 2), 0.6),
            alpha_freq=rng.uniform(9.5, 11),
            response=_HARMONICS[:, None] * (turns @ sources.T),
            offset=rng.normal(0, 500, (n_channels, 1)),
            hum=rng.uniform(2, 10, (n_channels, 1)),
        )

    def _frequencies(self, n_times: int) -> tuple[int, NDArray]:
        n_fft = fft.next_fast_len(n_times + round(self.sfreq), real=True)
        return n_fft, fft.rfftfreq(n_fft, 1 / self.sfreq)

    def _mixed(
        self, rng: np.random.Generator, gains: NDArray, density: NDArray, shape: tuple[int, int]
    ) -> NDArray[np.float64]:
        """Spread sources with this density at `_frequencies` over (n_trials, ..., n_times)."""
        n_fft = self._frequencies(shape[1])[0]
        white = rng.standard_normal((shape[0], gains.shape[1], n_fft))
        shaped = fft.irfft(fft.rfft(white) * np.sqrt(density * self.sfreq / 2), n_fft)
        return gains @ shaped[..., : shape[1]]

    def noise(self, rng: np.random.Generator, n_trials: int, n_times: int) -> NDArray[np.float64]:
        """Return raw EEG with open eyes and no stimulus, (n_trials, n_channels, n_times)."""
        hz, shape = self._frequencies(n_times)[1], (n_trials, n_times)
        data = self._mixed(rng, self.background, 0.4 / (1 + hz) ** 1.3, shape)
        data += self._mixed(rng, self.alpha, 1 / np.pi / (1 + (hz - self.alpha_freq) ** 2), shape)
        drift = 0.01 + 400 / (1 + (hz / 0.05) ** 4)
        data += self._mixed(rng, np.eye(len(self.offset)), drift, shape)
        if self.sfreq > 100:
            cycles = 50 * np.arange(n_times) / self.sfreq + rng.random((n_trials, 1, 1))
            data += self.hum * np.sin(2 * np.pi * cycles)
        return data + self.offset

    def closed_eyes(self, rng: np.random.Generator, n_trials: int, n_times: int) -> NDArray:
        """Return the alpha that closing the eyes adds, (n_trials, n_channels, n_times)."""
        away = (self._frequencies(n_times)[1] - self.alpha_freq) / 0.78
        density = 2 / (np.pi * 0.78) / (1 + away**2) ** 2
        return self._mixed(rng, _CLOSED_ALPHA * self.alpha, density, (n_trials, n_times))

    def blinks(self, rng: np.random.Generator, per_minute: float, n_times: int) -> NDArray:
        """Return blinks at random times, (n_channels, n_times). They reach every channel."""
        shape = np.hanning(max(3, round(_BLINK * self.sfreq)))
        train = np.zeros(n_times + 2 * len(shape))
        n_starts = n_times + len(shape)
        for start in rng.integers(
            n_starts, size=rng.poisson(per_minute * n_starts / self.sfreq / 60)
        ):
            train[start : start + len(shape)] += _BLINK_SIZE * rng.uniform(0.5, 1.5) * shape
        gains = 0.8 + 0.4 * np.abs(_places(len(self.offset)))
        return np.outer(gains, train[len(shape) : n_starts])

    def ssvep(self, freq: float, phase: float, times: NDArray) -> NDArray[np.float64]:
        """Return the response (n_channels, n_times) to a sine-wave LED lit at time 0."""
        order = np.arange(1, len(_HARMONICS) + 1)[:, None]
        late = times - LATENCY
        waves = np.exp(1j * order * (2 * np.pi * freq * late + phase))
        waves *= order * freq < self.sfreq / 2
        return (self.response.T @ waves).real * np.clip(late / _RISE, 0, 1)

    def watch(self, frames: ArrayLike, edges: ArrayLike, times: ArrayLike) -> NDArray[np.float64]:
        """Return the response (n_channels, n_times) to whatever a screen showed.

        Parameters
        ----------
        frames : array (n_frames,)
            Each frame's brightness, from 0 to 1. The screen is black before and after.
        edges : array (n_frames + 1,)
            When each frame appeared, and when the last one went, in seconds. They need not be
            evenly spaced, so a frame may be dropped or held.
        times : array (n_times,)
            When the amplifier sampled, on the same clock. A square wave of 12 Hz gives a first
            harmonic of 1 µV on a typical channel.
        """
        frames, edges, times = (np.asarray(each, dtype=float) for each in (frames, edges, times))
        if frames.ndim != 1 or edges.shape != (len(frames) + 1,) or np.any(np.diff(edges) < 0):
            raise ValueError("edges must rise, and hold one more value than there are frames.")
        if not np.all((frames >= 0) & (frames <= 1)):
            raise ValueError("Each frame's brightness must lie between 0 and 1.")
        times, cortex = times - edges[0], self._cortex
        n_steps = int(times.max(initial=0) * RATE) + 2
        waves = cortex.waves(pathways(frames, edges - edges[0], n_steps), self.sfreq)
        sampled = [np.interp(times * RATE, np.arange(n_steps), wave, left=0) for wave in waves]
        return cortex.patterns @ sampled

    @cached_property
    def _cortex(self) -> Cortex:
        """Draw from a generator of the person's own, so that a screen leaves the noise as it is."""
        rng = np.random.default_rng(int(self.alpha_freq * 1e12))
        centres = rng.uniform(-0.3, 0.3) + rng.uniform(-0.2, 0.2, 3)
        raw = Cortex.draw(rng, _patches(len(self.offset), centres, 0.45))
        second = round(RATE)
        drive = pathways(
            brightness([12], [0], 120, "square", 240)[0], np.arange(241) / 120, 2 * second
        )
        line = raw.patterns @ fft.rfft(raw.waves(drive, RATE)[:, second:])[:, 12] * 2 / second
        return Cortex(raw.peaks, raw.sizes, raw.patterns / np.sqrt(np.mean(np.abs(line) ** 2)))
