"""For each target, the few directions of a window in which its response can lie.

A trial enters all sums through its coefficients z_m = U_m·Y alone, and the regressors through
F_m = U_m·D_m. A response that comes late stays in the same directions, and only turns within them.
So nothing after the projection depends on the window's length.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.stimulus import EDGES, USUAL_DELAY, Stimulus

#: The share of the expected response's energy that the directions hold.
_KEPT = 0.995


class Subspaces:
    """The directions U_m of one window, which runs from sample ``first`` to ``stop``."""

    def __init__(self, stimulus: Stimulus, first: int, stop: int) -> None:
        self.stimulus, self.first, self.stop = stimulus, first, stop
        expected = [
            self._late(kind, round((USUAL_DELAY[kind] + off) * stimulus.rate))
            for kind in stimulus.kinds[stimulus.kind :]  # with a sine, the edges may yet win
            for off in (-0.015, 0.015)
        ]
        columns = np.concatenate(expected, axis=2)
        unwanted = stimulus.unwanted(stop - first)
        columns -= unwanted @ (unwanted.T @ columns)
        values, vectors = np.linalg.eigh(columns.swapaxes(1, 2) @ columns)
        energy = np.cumsum(values.sum(axis=0)[::-1])
        count = min(int(np.searchsorted(energy, _KEPT * energy[-1])) + 1, (stop - first) // 2)
        values, vectors = values[:, -count:], vectors[..., -count:]
        gain = (values > 1e-9 * values[:, -1:]) / np.sqrt(np.abs(values) + 1e-300)
        #: U, (n_targets, n_dimensions, n_times). Its rows are orthonormal, or else zero.
        self.basis = np.ascontiguousarray((columns @ (vectors * gain[:, None])).swapaxes(1, 2))
        #: How many rows are not zero.
        self.dimensions = float(np.count_nonzero(gain))
        #: (n_targets, n_lags·n_dimensions, n_dimensions): from z to that of a late response.
        self.moves = _moves(self.basis, stimulus.lags)
        margin = (len(stimulus.lags) - len(stimulus.shifts)) // 2 * count
        #: The middle of those, for the lags by which a marker may be wrong.
        self.shifts = self.moves[:, margin : self.moves.shape[1] - margin]
        self._reduced: dict[tuple[int, int], NDArray] = {}
        for kind in stimulus.kinds:  # now, so that the first lesson does not wait for them
            self.reduced(kind, round(USUAL_DELAY[kind] * stimulus.rate))

    @property
    def strength(self) -> float:
        """The prior variance of the kernels, for a response that is sought in this window.

        Without frames, a short window holds so little of the usual response that the search
        gives up on it. Whoever chose that window expects a stronger one, and so does the prior.
        """
        stimulus, seconds = self.stimulus, (self.stop - self.first) / self.stimulus.rate
        return stimulus.tuning.strength / (
            1 if stimulus.kind == EDGES else min(1, max(0.5, seconds))
        )

    def _late(self, kind: int, delay: int) -> NDArray[np.float64]:
        return self.stimulus.regressors(kind, self.first - delay, self.stop - delay)

    def reduced(self, kind: int, delay: int) -> NDArray[np.float64]:
        """Return F, (n_targets, n_dimensions, n_axes), for kernels centred on this delay."""
        if (kind, delay) not in self._reduced:
            self._reduced[kind, delay] = self.basis @ self._late(kind, delay)
        return self._reduced[kind, delay]

    def part(self, first: int, stop: int) -> NDArray[np.float64]:
        """Return the basis over a shorter window that lies inside this one."""
        return self.basis[..., first - self.first : stop - self.first]

    @lru_cache(maxsize=64)  # noqa: B019 (the instances are few, and cached themselves)
    def overlap(self, first: int, stop: int) -> NDArray[np.float64]:
        """Return the covariance of z_m in white noise that fills only the shorter window."""
        part = self.part(first, stop)
        lost = part @ self.stimulus.unwanted(stop - first)
        return part @ part.swapaxes(1, 2) - lost @ lost.swapaxes(1, 2)


def _moves(basis: NDArray, lags: NDArray) -> NDArray[np.float64]:
    """Return U·shift·Uᵀ for each lag. What falls off the window is made up by scaling the rest."""
    n_times = basis.shape[-1]
    later = [
        basis[..., lag:] @ basis[..., : max(0, n_times - lag)].mT / max(1 - lag / n_times, 0.5)
        for lag in lags[lags >= 0]
    ]
    return np.hstack([*(each.mT for each in later[:0:-1]), *later])


subspaces = lru_cache(maxsize=48)(Subspaces)
