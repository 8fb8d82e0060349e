"""What an explanation expects of a new trial, in a window of any length, and of the response."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._evidence import log_sum_exp
from rptlib.detectors._learning.innovation import innovations, levelled
from rptlib.detectors._learning.memory import Memory, project
from rptlib.detectors._learning.response import Explanation, Kernels, temper
from rptlib.detectors._learning.subspace import Subspaces

#: The power of an explanation's evidence in its weight. The model is not exact, and its errors
#: add up over the trials.
_RIVALRY = 0.5


class Forecast:
    """Equation c13-predict for one window, with all that does not depend on the trial worked out.

    A coefficient is expected at its template μ, with the variance 1 + s, where s is the doubt
    about μ. Large s leaves the energy z², and small s the matched filter z·μ − μ²/2.
    """

    def __init__(self, space: Subspaces, taps: NDArray, explanations: Sequence[Explanation]):
        self.space, self._taps, stimulus = space, taps, space.stimulus
        n_targets, n_dimensions, _ = space.basis.shape
        margin = (len(stimulus.lags) - len(stimulus.shifts)) // 2
        weights = _RIVALRY * np.array([each.evidence for each in explanations])
        self._parts = []
        for each, weight in zip(explanations, weights - log_sum_exp(weights, 0), strict=True):
            kernels, power = each.kernels, temper(stimulus, each.kernels.kind)
            reduced = space.reduced(kernels.kind, kernels.delay) @ kernels.axes
            doubt = (power * reduced**2 @ kernels.variance).reshape(n_targets, -1)
            templates = (space.moves @ (reduced @ kernels.mean)).reshape(n_targets, -1, doubt.shape[1])
            filters = templates * (power / (1 + doubt))[:, None]
            price = np.vecdot(filters, templates) + np.log1p(doubt).sum(axis=1, keepdims=True)
            chances = np.zeros((n_targets, 2, len(stimulus.lags)))
            chances[:, 0, margin : margin + len(stimulus.shifts)] = each.jitter @ stimulus.shift_priors
            chances[:, 1] = stimulus.anywhere
            blind = (power / 2 * doubt / (1 + doubt))[:, None]
            self._parts.append(
                (kernels.directions, filters, blind, (weight - price / 2)[..., None], chances + 1e-200)
            )
        kernels = explanations[0].kernels
        power, reduced = temper(stimulus, kernels.kind), space.reduced(kernels.kind, kernels.delay)
        doubt = np.repeat(power * space.strength * np.vecdot(reduced, reduced), taps.shape[1], 1)
        self._prior = (power / 2 * doubt / (1 + doubt))[:, None], np.log1p(doubt).sum(1)[:, None] / 2

    def log_factors(self, data: NDArray) -> NDArray[np.float64]:
        """Return log Bayes factors against noise, (3, n_trials, n_targets).

        The first expects the response when it was learned to come. The second expects the same
        response at any point of its cycle. The third expects only what the prior does.
        """
        z = levelled(project(self.space.basis, innovations(data, self._taps)), self.space.dimensions)
        found = np.empty((3, len(data), len(z)))
        for at, (directions, filters, blind, offset, chances) in enumerate(self._parts):
            turned = (directions.T @ z.mT).reshape(len(z), -1, len(data))
            energies = turned**2
            fit = filters @ turned + offset
            top = fit.max(axis=1, keepdims=True)
            both = np.log(chances @ np.exp(fit - top)) + (top + blind @ energies)
            both = both.transpose(1, 2, 0)
            found[:2] = np.logaddexp(found[:2], both) if at else both
        found[2] = ((self._prior[0] @ energies)[:, 0] - self._prior[1]).T
        return found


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
