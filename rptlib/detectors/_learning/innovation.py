"""Whiten EEG in space and time at once, by a vector autoregression (c13-noise).

Each channel is predicted from the recent past of all channels, and what is left, the innovation,
is white. A filtered kernel is still a kernel, so the model Y = D·H + noise keeps its form.
"""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rptlib._estimator.spatial import matrix_power, whitener
from rptlib.detectors._learning.stimulus import Stimulus

#: The most lags times channels. With more than 32 channels the filter's memory is cut.
_MOST_COLUMNS = 416
#: A stretch with more than this many times the median power is scaled down to it.
_LOUD = 2.0
#: Samples for each coefficient, at which the data weigh as much as one filter for all channels.
_DOUBT = 20.0
#: The prior variance of the kernels while the noise is fitted.
_RESPONSE = 1.0
#: Lagged samples that are filtered at a time: few enough to stay in the processor's cache.
_BLOCK = 2**16


def filter_order(stimulus: Stimulus, n_channels: int) -> int:
    """Return how many earlier samples the filter needs."""
    wanted = round(stimulus.tuning.past * stimulus.rate)
    return min(wanted, max(2, _MOST_COLUMNS // n_channels - 1))


class Filter:
    """Taps (order + 1, rank, n_channels), laid out so that one product applies them all."""

    def __init__(self, taps: NDArray) -> None:
        self._n_lags, rank, _ = taps.shape
        self._flat = taps[::-1].transpose(1, 2, 0).reshape(rank, -1)

    def __call__(self, data: NDArray) -> NDArray[np.float64]:
        """Filter (n, n_channels, order + n_times) to (rank, n, n_times). Drift and hum stay."""
        (rank, size), n_times = self._flat.shape, data.shape[-1] - self._n_lags + 1
        data = np.subtract(data, data[..., :1], order="C")
        shape, strides = (*data.shape[:2], self._n_lags, n_times), (*data.strides, data.itemsize)
        lagged, out = (
            np.ndarray(shape, float, data, 0, strides),
            np.empty((rank, len(data), n_times)),
        )
        step = max(1, _BLOCK // (size * n_times))
        for first in range(0, len(data), step):
            block = lagged[first : first + step].reshape(-1, size, n_times)
            np.matmul(self._flat, block, out=out[:, first : first + step].swapaxes(0, 1))
        return out


def fit_taps(
    stacks: Sequence[NDArray], expected: Sequence[NDArray], order: int, stimulus: Stimulus
) -> NDArray[np.float64]:
    """Return the taps that whiten the noise in these stacks, each (n, n_channels, n_times).

    ``expected`` holds regressors D for the first stacks, each (n, n_times − order, n_axes). What
    they explain is left out. Taken for noise, the response would be damped just where it is
    strongest, and chance patterns elsewhere would outscore it.
    """
    white, weights = _channels_and_weights(stacks, order, stimulus)
    n_samples = sum(len(stack) * (stack.shape[2] - order) for stack in stacks)
    rank, n_axes = len(white), expected[0].shape[2]
    size = (order + 1) * rank
    sums = np.zeros((size + n_axes, size + n_axes))
    for stack, weight, regressors in zip_longest(stacks, weights, expected):
        n_times, root = stack.shape[2] - order, np.sqrt(weight)[:, None, None]
        data = root * white @ (stack - stack.mean(axis=2, keepdims=True))
        regressors = np.empty((len(stack), n_times, 0)) if regressors is None else root * regressors
        found = _products(data, regressors, stimulus.unwanted(n_times))
        sums[: len(found), : len(found)] += found
    cross, own = sums[size:, :size], sums[size:, size:] + np.eye(n_axes) / _RESPONSE
    noise = (sums[:size, :size] - cross.T @ np.linalg.solve(own, cross)) / n_samples

    # Least squares, drawn toward the best filter that treats all channels alike.
    gram = noise + stimulus.tuning.ridge * np.eye(size)
    pooled = np.einsum("icjc->ij", gram.reshape(order + 1, rank, order + 1, rank))
    alike = np.kron(np.linalg.solve(pooled[1:, 1:], pooled[1:, :1]), np.eye(rank))
    doubt = _DOUBT * rank * order / n_samples
    past = gram[rank:, rank:] + doubt * np.eye(order * rank)
    taps = np.vstack([np.eye(rank), -np.linalg.solve(past, gram[rank:, :rank] + doubt * alike)])
    left = taps.T @ noise @ taps
    left += np.trace(left) / n_samples * np.eye(rank)
    return matrix_power(left, -0.5) @ taps.reshape(order + 1, rank, rank).swapaxes(1, 2) @ white


def _products(data: NDArray, regressors: NDArray, unwanted: NDArray) -> NDArray[np.float64]:
    """Return the inner products among the lagged channels and the regressors, less the unwanted.

    Delaying two channels by one more sample changes only the first and last terms of their product.
    So only the products with the undelayed channels are worked out in full.
    """
    (n, n_times, n_axes), rank = regressors.shape, data.shape[1]
    lagged = sliding_window_view(data, n_times, axis=2)[:, :, ::-1].swapaxes(1, 2)
    size, known = lagged.shape[1] * rank, np.broadcast_to(unwanted, (n, *unwanted.shape))
    columns = np.concatenate([lagged[:, 0].mT, regressors, known], axis=2)
    rows = np.hstack([(lagged @ columns[:, None]).reshape(n, size, -1), regressors.mT @ columns])
    totals, lost = rows.sum(axis=0), np.hstack(list(rows[..., rank + n_axes :]))
    sums = np.empty((size + n_axes, size + n_axes))
    full = np.r_[:rank, size : size + n_axes]
    sums[:, full], sums[full] = totals[:, : len(full)], totals[:, : len(full)].T
    first, last = lagged[:, 1:, :, 0].reshape(n, -1), lagged[:, :-1, :, -1].reshape(n, -1)
    change = first.T @ first - last.T @ last
    for at in range(0, size - rank, rank):
        earlier = sums[at : at + rank, : size - rank]
        sums[at + rank : at + 2 * rank, rank:size] = earlier + change[at : at + rank]
    return sums - lost @ lost.T


def _channels_and_weights(
    stacks: Sequence[NDArray], order: int, stimulus: Stimulus
) -> tuple[NDArray, list[NDArray]]:
    """Return a spatial whitener, and for each stack the weights that scale down loud stretches.

    Size is judged through a short band-pass, so that neither drift nor a stop band counts.
    """
    reach = np.arange(order + 1) <= max(1, round(0.004 * stimulus.rate))
    probe = 1.0 * reach - reach[::-1] * (order > 3)
    probed = []
    for stack in stacks:
        n_times = stack.shape[2] - order
        data, unwanted = stack - stack[..., :1], stimulus.unwanted(n_times)
        data = sum(probe[lag] * data[..., lag : lag + n_times] for lag in np.flatnonzero(probe))
        probed.append((data - data @ unwanted @ unwanted.T) / np.linalg.norm(probe))
    cov = np.concatenate([stack @ stack.swapaxes(1, 2) / stack.shape[2] for stack in probed])
    counts = np.concatenate([np.full(len(stack), stack.shape[2]) for stack in probed])
    white = whitener(cov.mean(axis=0))
    for _ in range(3):
        power = np.tensordot(cov, white.T @ white) + 1e-300
        loud = _LOUD * np.sort(power)[(len(power) - 1) // 2]
        weight = loud / np.maximum(power, loud)
        white = whitener(np.tensordot(weight * counts, cov, 1) / counts.sum())
    return white, np.split(weight, np.cumsum([len(stack) for stack in stacks])[:-1])


def levelled(coefficients: NDArray, dimensions: NDArray | float) -> NDArray[np.float64]:
    """Bring each trial of (n_targets, n_dimensions, rank, n_trials) to noise of unit variance.

    ``dimensions`` is the energy that such noise would leave in one channel of a trial.
    """
    flat = coefficients.reshape(-1, coefficients.shape[-1])
    level = np.vecdot(flat.T, flat.T) / (dimensions * coefficients.shape[2])
    return coefficients * (level + 1e-200) ** -0.5
