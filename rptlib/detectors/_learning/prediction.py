"""What an explanation expects of a new trial, in a window of any length, and of the response."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.innovation import Filter, levelled
from rptlib.detectors._learning.memory import Memory, project
from rptlib.detectors._learning.response import Explanation, Kernels, temper
from rptlib.detectors._learning.stimulus import Stimulus
from rptlib.detectors._learning.subspace import subspaces

#: The bell of the markers' errors counts for so many trials, against the errors that were found.
_GAUSSIAN = 20.0


class Forecast:
    """The terms of c13-predict that do not depend on the trial, for one window.

    A coefficient is expected at its template μ, with the variance 1 + s, where s is the doubt
    about μ. Large s leaves the energy z², and small s the matched filter z·μ − μ²/2.
    """

    def __init__(
        self, memory: Memory, explanations: Sequence[Explanation], span: tuple[int, int]
    ) -> None:
        stimulus, best = memory.stimulus, explanations[0].kernels
        self._space = space = subspaces(stimulus, *span)
        directions = best.directions
        self._filter = Filter(directions.T @ memory.taps)
        n_targets, n_dimensions, _ = space.basis.shape
        self._moves = space.moves.reshape(n_targets, -1, n_dimensions**2)

        # By explanation, and last for the prior: the weights of z², and the terms free of z.
        doubts = np.empty((n_targets, len(explanations) + 1, n_dimensions, directions.shape[1]))
        powers = np.array([temper(stimulus, each.kernels.kind) for each in explanations])
        self._matches, fits = [], np.zeros(doubts.shape[:2])
        weights = np.array([each.evidence for each in explanations])
        weights -= np.logaddexp.reduce(weights, 0)
        for at, each in enumerate(explanations):
            kernels, turn = each.kernels, each.kernels.directions.T @ directions
            reduced = space.reduced(kernels.kind, kernels.delay) @ kernels.axes
            template = reduced @ (kernels.mean @ turn)
            doubts[:, at] = reduced**2 @ (powers[at] * kernels.variance @ turn**2)
            matched = powers[at] / (1 + doubts[:, at])
            fits[:, at] = weights[at] - np.sum(matched * template**2, axis=(1, 2)) / 2
            self._matches.append((matched[..., None], template[:, None], _chances(stimulus, each)))
        reduced = space.reduced(best.kind, best.delay)
        doubts[:, -1] = powers[0] * space.strength * np.vecdot(reduced, reduced)[..., None]
        doubts = doubts.reshape(*fits.shape, -1)
        #: (n_lags,): each lag's probability, under the best explanation.
        self.on_time = self._matches[0][2][0, 0]
        self._blind = np.append(powers, powers[0])[:, None] / 2 * doubts / (1 + doubts)
        self._fits = (fits - np.log1p(doubts).sum(axis=2) / 2)[..., None]

    def log_factors(self, data: NDArray) -> tuple[NDArray, NDArray]:
        """Return log Bayes factors against noise, (3, n_targets, n_trials), and by lag.

        The first expects the response when it was learned to come. The second expects the same
        response at any point of its cycle. The third expects only what the prior does. The other
        result, (n_targets, n_lags, n_trials), is the best explanation's at each lag.
        """
        z = project(self._space.basis, self._filter(data))
        z = levelled(z, self._space.dimensions)
        by_target = len(z), -1, len(data)
        blind = self._blind @ (z * z).reshape(by_target) + self._fits
        found = np.empty((len(z), 3, len(data)))
        found[:, 2] = blind[:, -1]
        for at, (matched, template, chances) in enumerate(self._matches):
            match = self._moves @ (template @ (z * matched)).reshape(by_target)
            match += blind[:, at, None]
            top = match.max(axis=1, keepdims=True)
            both = np.log(chances @ np.exp(match - top)) + top
            if at:
                found[:, :2] = np.logaddexp(found[:, :2], both)
            else:
                found[:, :2], by_lag = both, match
        return found.swapaxes(0, 1), by_lag


def _chances(stimulus: Stimulus, explanation: Explanation) -> NDArray[np.float64]:
    """Return (n_targets, 2, n_lags): each lag's probability, on time and at a random phase.

    Markers' errors need not be Gaussian: a screen starts a whole frame late, or not at all.
    """
    n_shifts, counts = len(stimulus.shifts), explanation.shift_counts()
    counts += _GAUSSIAN * explanation.jitter @ stimulus.shift_priors
    chances = np.full((len(stimulus.freqs), 2, len(stimulus.lags)), 1e-200)
    first = (len(stimulus.lags) - n_shifts) // 2
    chances[:, 0, first : first + n_shifts], chances[:, 1] = (
        counts / counts.sum(),
        stimulus.anywhere,
    )
    return chances


@lru_cache(maxsize=2)
def latency_and_pattern(memory: Memory, kernels: Kernels) -> tuple[float, NDArray[np.complex128]]:
    """Describe the steady response as c09-model does: one latency, and a pattern a harmonic.

    The latency is the delay that best lines up the targets' phases, which is the group delay.
    """
    stimulus, rate = memory.stimulus, memory.stimulus.rate
    first, stop = round(rate), round(3 * rate)
    regressors = stimulus.regressors(kernels.kind, first - kernels.delay, stop - kernels.delay)
    templates = regressors @ (kernels.axes @ kernels.mean @ kernels.directions.T)
    order = np.arange(1, stimulus.n_harmonics + 1)
    hz, phases = np.outer(stimulus.freqs, order), np.outer(stimulus.phases, order)
    angle = 2 * np.pi * hz[..., None] * np.arange(first, stop) / rate + phases[..., None]
    taper = np.hanning(stop - first) * (hz < rate / 2)[..., None] * 4 / (stop - first)
    white = (taper * np.exp(-1j * angle)) @ templates
    # Undo the noise filter at each line, to get back to the electrodes and to the true phase.
    lags = np.exp(-2j * np.pi * hz[..., None] * np.arange(len(memory.taps)) / rate)
    lines = (np.linalg.pinv(np.tensordot(lags, memory.taps, 1), rcond=1e-12) @ white[..., None])[
        ..., 0
    ]
    fair = lines @ memory.taps[0].T
    fair *= (np.linalg.norm(white, axis=2) / (np.linalg.norm(fair, axis=2) + 1e-300))[..., None]
    offsets = np.arange(-0.06, 0.0605, 0.001)
    undo = np.exp(2j * np.pi * hz[..., None] * (kernels.delay / rate + offsets))
    agreement = np.sum(np.abs(np.einsum("mhc,mht->hct", fair, undo)) ** 2, axis=(0, 1))
    best = np.argmax(agreement * (1 - offsets**2))  # one frequency alone agrees at any delay
    pattern = np.mean(lines * undo[..., best, None], axis=0)
    return float(kernels.delay / rate + offsets[best]), pattern
