"""Find mains hum in each trial and subtract it. A trial with none is left exactly as it is.

Hum is a line that stands out of the spectrum around it, under the best weighting of the channels.
With the DFT bins near the line as the K columns of Z, and a unit sinusoid's as s, its share is

    sᴴ Zᴴ (Z Zᴴ)⁻¹ Z s,

which follows the law Beta(r, K − r) where r independent channels hold only noise. The frequency
with the largest share is the likeliest one, so the mains need not be at its nominal frequency.

Shares are costly, so they are worked out only where the channels' summed power has a bump.
"""

from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from rptlib._common.mains import MAINS
from rptlib.baselines._linalg import gram, whiteners

#: How far the mains may be from its nominal frequency, as a share. A wrong clock adds to it.
_OFF = 0.01
_N_HARMONICS = 5
#: The stretch of spectrum around a line, in Hz. It is widened to hold this many bins a channel.
_AROUND, _BINS_A_CHANNEL = 40.0, 4
#: Seconds for which the mains keeps its frequency well enough for a straight envelope.
_STEADY = 4.0
#: The chance that noise passes for a line at one frequency.
_LEVEL = 1e-5
#: The same for a bump. On raw recordings, about two lines in a thousand make none.
_BUMP_LEVEL = 5e-3
#: Up to this many samples times bins, a product with the DFT's rows is faster than a whole FFT.
_LARGEST_DFT = 2**16
#: At most about this many samples are treated at once, which keeps the working arrays small.
_BLOCK = 2**18


class _Spectra:
    """The trials' spectra, with the channels whitened and drift differenced away."""

    def __init__(self, data: NDArray, sfreq: float, supplies: tuple[float, ...]) -> None:
        steps = data[..., 1:] - data[..., :-1]
        white = whiteners(gram(steps))
        self.steps, self.sfreq = white @ steps, sfreq
        self.rank = white.any(axis=-1).sum(axis=-1)
        n_padded, near, around, limits = _bump_plan(*steps.shape[1:], sfreq, supplies)
        padded = np.zeros((*steps.shape[:2], n_padded), np.float32)
        padded[..., : steps.shape[-1]] = self.steps
        parts = fft.rfft(padded).view(np.float32)
        squares = np.einsum("nck,nck->kn", parts, parts)
        power = squares[::2] + squares[1::2]
        #: (n_supplies, n_harmonics, n_trials): where a line is worth seeking.
        self.bumps = power[near].max(axis=2) > around @ power * limits[self.rank]

    def shares(self, rows: NDArray, nominal: float, hz: NDArray) -> tuple[NDArray, NDArray]:
        """Return the shares at `hz` (1 or n_rows, n), near `nominal`, and what a line must beat.

        A low-pass filter leaves few bins that count, and each then has a large share. So a line
        must also have twice the share of the frequencies just below it.
        """
        _, n_channels, n_times = self.steps.shape
        bins, dft, limits = _stretch(n_channels, n_times, self.sfreq, nominal)
        places = _aliased(hz, self.sfreq) * (n_times / self.sfreq)
        places = np.hstack([places, places.mean(axis=1, keepdims=True) - [2, 3, 4]])
        # A sinusoid's DFT, but for a common factor. The nudge keeps it finite on a bin.
        waves = 1j + 1 / np.tan(np.pi / n_times * (places[..., None] - bins + 1e-9))
        steps = self.steps[rows].reshape(-1, n_times)
        z = fft.rfft(steps).take(bins, axis=-1) if dft is None else (steps @ dft).view(complex)
        z = z.reshape(-1, n_channels, len(bins))
        along, power = z @ waves.mT, z @ z.conj().mT
        ridge = 1e-12 * np.einsum("nii->n", power).real + 1e-30  # for dependent channels
        solved = np.linalg.solve(power + ridge[:, None, None] * np.eye(n_channels), along)
        shares = np.vecdot(along.mT, solved.mT).real / np.vecdot(waves, waves).real
        return shares[:, :-3], np.maximum(limits[self.rank[rows]], 2 * shares[:, -3:].mean(axis=1))


@lru_cache(maxsize=32)
def _bump_plan(
    n_channels: int, n_times: int, sfreq: float, supplies: tuple[float, ...]
) -> tuple[int, NDArray, NDArray, NDArray]:
    """Return a DFT's length, each line's bins, weights that average around it, and limits by rank.

    The DFT is padded to twice the length, so that a line between two bins keeps its height.
    """
    n_padded = 2 * fft.next_fast_len(n_times, real=True)
    lines = np.outer(supplies, np.arange(1, _N_HARMONICS + 1))[..., None]
    away = np.abs(fft.rfftfreq(n_padded, 1 / sfreq) - _aliased(lines, sfreq))
    counts = (away <= _OFF * lines + sfreq / n_padded / 2).sum(axis=-1, keepdims=True)
    near = np.take_along_axis(away.argsort(), np.arange(counts.max()) % counts, axis=-1)
    around, rank = away <= _AROUND / 2, np.arange(n_channels + 1).clip(1)
    weights = (around / around.sum(axis=-1, keepdims=True).clip(1)).astype(np.float32)
    return n_padded, near, weights, special.gammainccinv(rank, _BUMP_LEVEL) / rank


@lru_cache(maxsize=64)
def _stretch(
    n_channels: int, n_times: int, sfreq: float, hz: float
) -> tuple[NDArray, NDArray | None, NDArray]:
    """Return the bins around a line, their DFT, and the share that noise seldom reaches, by rank.

    The DFT is a matrix with real and imaginary parts in turn, or None if it would be too large.
    """
    count = min(max(round(_AROUND * n_times / sfreq), _BINS_A_CHANNEL * n_channels), n_times // 2)
    middle = _aliased(hz, sfreq) * n_times / sfreq
    first = np.clip(round(middle - count / 2), 1, n_times // 2 + 1 - count)
    bins, rank, dft = first + np.arange(count), np.arange(n_channels + 1), None
    if n_times * count <= _LARGEST_DFT:
        dft = np.exp(-2j * np.pi / n_times * np.outer(np.arange(n_times), bins)).view(float)
    limits = special.betainccinv(rank, count - rank, _LEVEL)  # NaN if the bins are too few
    return bins, dft, np.nan_to_num(limits, nan=np.inf)


@lru_cache(maxsize=32)
def _envelopes(n_times: int, sfreq: float) -> NDArray:
    """Return polynomials, as rows, that let a line's size and phase wander."""
    degree = 1 + int(n_times / sfreq / _STEADY)
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree).T


def _aliased(hz: NDArray | float, sfreq: float) -> NDArray:
    return np.abs(hz - sfreq * np.rint(hz / sfreq))


def _apart(hz: NDArray | float, sfreq: float, targets: NDArray) -> NDArray:
    """Return how far each line falls from the nearest target, or from the drift at 0 Hz."""
    seen = _aliased(hz, sfreq)
    return np.minimum(seen, np.abs(seen[..., None] - targets).min(axis=-1))


def _search(spectra: _Spectra, rows: NDArray, nominal: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return those of the rows that have a line near `nominal`, and its share and frequency."""
    step = spectra.sfreq / spectra.steps.shape[-1] / 8
    reach = int(_OFF * nominal / step) + 2
    grid = nominal + step * np.arange(-reach, reach + 1)
    shares, limits = spectra.shares(rows, nominal, grid[None])
    top = shares[:, 1:-1].argmax(axis=1) + 1
    below, peak, above = shares[np.arange(len(top)), top + np.array([[-1], [0], [1]])]
    found = (peak > limits) & (peak > below) & (peak >= above)
    shift = (below - above)[found] / (2 * (below - 2 * peak + above)[found])  # a parabola's top
    return rows[found], peak[found], grid[top[found]] + step * shift


def _subtract(data: NDArray, sfreq: float, hz: NDArray) -> NDArray:
    """Fit lines (n_trials, n_lines), NaN where absent. The first has a polynomial envelope."""
    turns = np.where(np.isnan(hz), 0, np.exp(2j * np.pi / sfreq * hz))
    waves = turns[..., None].repeat(data.shape[-1], axis=-1).cumprod(axis=-1)
    parts = np.concatenate([waves[:, :1] * _envelopes(data.shape[-1], sfreq), waves[:, 1:]], axis=1)
    basis = np.concatenate([parts.real, parts.imag], axis=1)
    steps = np.diff(basis)  # fitted to the differences, so that drift does not leak into the lines
    normal = gram(steps) + 1e-10 * np.eye(basis.shape[1])
    hum = np.linalg.solve(normal, steps @ np.diff(data).mT).mT @ basis
    return np.subtract(data, hum, out=hum)


def _clean(
    data: NDArray,
    sfreq: float,
    targets: NDArray,
    supplies: tuple[float, ...],
    mains: NDArray,
    found: int,
) -> NDArray:
    """Subtract the harmonic `found` of each trial's mains, and whichever other lines stand out.

    The mains is the first of `supplies`.
    """
    lines = np.full((len(data), _N_HARMONICS + 1 - found), np.nan)
    lines[:, 0] = found * mains
    cleaned = _subtract(data, sfreq, lines[:, :1])
    spectra = _Spectra(cleaned, sfreq, supplies)
    for at, bumps in enumerate(spectra.bumps[0, found:], start=1):
        if bumps.any():
            hz = (found + at) * mains[bumps]
            shares, limits = spectra.shares(bumps, (found + at) * supplies[0], hz[:, None])
            there = (shares[:, 0] > limits) & (_apart(hz, sfreq, targets) > sfreq / data.shape[-1])
            lines[bumps, at] = np.where(there, hz, np.nan)
    present = np.isfinite(lines)
    if (rows := present[:, 1:].any(axis=1)).any():
        cleaned[rows] = _subtract(data[rows], sfreq, lines[rows][:, present.any(axis=0)])
    if (rows := spectra.bumps[1:, :2].any(axis=(0, 1))).any():
        cleaned[rows] = without_hum(cleaned[rows], sfreq, targets, supplies[1:])
    return cleaned


def without_hum(
    data: NDArray, sfreq: float, targets: NDArray, supplies: tuple[float, ...] = MAINS
) -> NDArray:
    """Return (n_trials, n_channels, n_times) less any 50 or 60 Hz hum, harmonics and aliases.

    Each trial is treated alone. A line within a frequency bin of one of `targets`, in Hz, cannot
    be told from the response, and stays.
    """
    if data.shape[-1] < 8:
        return data
    if (n_blocks := min(len(data), 1 + data.size // _BLOCK)) > 1:
        blocks = np.array_split(data, n_blocks)
        return np.concatenate([without_hum(each, sfreq, targets, supplies) for each in blocks])
    spectra = _Spectra(data, sfreq, supplies)
    shares, mains, found = np.zeros((3, len(supplies), len(data)))
    # The second harmonic is sought too, since it outlives a notch filter, and gives way to the
    # first. Its alias is not: with no other sign of hum, that is more likely the response's.
    for at, harmonic in product(range(len(supplies)), (2, 1)):
        line, (rows,) = harmonic * supplies[at], spectra.bumps[at, harmonic - 1].nonzero()
        if not rows.size or (harmonic == 2 and line >= sfreq / 2):
            continue
        if _apart(line, sfreq, targets) > _OFF * line + sfreq / (data.shape[-1] - 1):
            rows, share, hz = _search(spectra, rows, line)
            shares[at, rows], mains[at, rows], found[at, rows] = share, hz / harmonic, harmonic
    if not shares.any():
        return data
    # The plainest line goes first, because what it leaks may have passed for the other.
    data, best = data.copy(), shares.argmax(axis=0)
    for at, harmonic in product(range(len(supplies)), (1, 2)):
        if (rows := (best == at) & (found[at] == harmonic)).any():
            in_turn = supplies[at:] + supplies[:at]
            data[rows] = _clean(data[rows], sfreq, targets, in_turn, mains[at, rows], harmonic)
    return data
