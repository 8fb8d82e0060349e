"""Where each event's trial can lie, and which window would fit when the one asked for does not."""

import numpy as np
from numpy.typing import NDArray

#: Seconds. A shorter window is of no use for a decision.
_SHORTEST = 0.25


def open_spans(onsets: NDArray, edges: NDArray, first: int, last: int) -> NDArray:
    """Return how far each trial of continuous EEG could reach: to a break, or to the next trial."""
    at = np.clip(np.searchsorted(edges, onsets, "right") - 1, 0, len(edges) - 2)
    following = np.maximum(np.append(onsets[1:], edges[-1]), onsets + last)
    starts = np.maximum(edges[at], onsets + min(first, 0))
    return np.column_stack([starts, np.minimum(edges[at + 1], following)])


def fitting_window(
    spoilt: NDArray, spans: NDArray, onsets: NDArray, asked: tuple[float, float], sfreq: float
) -> tuple[float, float, int] | None:
    """Return a window near the one asked for, and how many trials it fits; or None.

    ``spoilt`` are the samples that cannot be used, and ``spans`` is where each trial can lie.
    """
    rooms = []
    for onset, (start, stop) in zip(onsets.tolist(), spans.tolist(), strict=True):
        inside = spoilt[np.searchsorted(spoilt, start) : np.searchsorted(spoilt, stop)]
        starts, stops = np.append(start, inside + 1), np.append(inside, stop)
        # The first that is long enough is the likeliest to suit the other trials too.
        best = np.argmax(np.minimum(stops - np.maximum(starts, onset), 2 * _SHORTEST * sfreq))
        # Rounded inwards, to what the message prints.
        low = np.ceil((starts[best] - onset) / sfreq * 100 - 1e-6) / 100
        high = np.floor((stops[best] - onset) / sfreq * 100 + 1e-6) / 100
        if high - max(low, 0) >= _SHORTEST and low < 60:
            rooms.append((low, high))
    if not rooms:
        return None
    lows, highs = np.array(rooms).T
    low, high = lows.max(), highs.min()
    if high - max(low, 0) < _SHORTEST:
        low, high = rooms[np.argmax(highs - lows)]
    if high - asked[0] >= 2 * _SHORTEST:
        low = max(low, asked[0])
    high = min(high, max(asked[1], low + 2 * _SHORTEST))
    if round(low * sfreq) + round((high - low) * sfreq) > round(high * sfreq):
        high -= 0.01 * np.ceil(100 / sfreq)  # the start and the length both round up
    return float(low) + 0.0, round(float(high), 2), int(np.sum((lows <= low) & (highs >= high)))
