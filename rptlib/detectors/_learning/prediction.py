"""What an explanation expects of a new trial, in a window of any length, and of the response."""

from functools import lru_cache
from typing import NamedTuple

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


class _Expected(NamedTuple):
    """The terms of c13-predict that do not depend on the trial, by target."""

    #: The directions across channels, as rows, in which the rest is written.
    directions: NDArray[np.float64]
    #: μ, and the weights of z·μ and of z².
    template: NDArray[np.float64]
    matched: NDArray[np.float64]
    blind: NDArray[np.float64]
    #: What is left, the explanation's own weight included.
    price: NDArray[np.float64]
    #: (n_targets, 2, n_lags): each lag's probability, on time and at a random phase.
    chances: NDArray[np.float64]


def log_factors(
    space: Subspaces, taps: NDArray, explanations: tuple[Explanation, ...], data: NDArray
) -> NDArray[np.float64]:
    """Return log Bayes factors against noise, (3, n_targets, n_trials), by c13-predict.

    The first expects the response when it was learned to come. The second expects the same
    response at any point of its cycle. The third expects only what the prior does.

    A coefficient is expected at its template μ, with the variance 1 + s, where s is the doubt
    about μ. Large s leaves the energy z², and small s the matched filter z·μ − μ²/2.
    """
    z = levelled(project(space.basis, innovations(data, taps)), space.dimensions).mT
    n_targets, n_dimensions, _, n_trials = z.shape
    by_target, moves = (n_targets, -1, n_trials), space.moves.reshape(n_targets, -1, n_dimensions**2)
    found = np.empty((n_targets, 3, n_trials))
    for at, each in enumerate(expectations(space, explanations)):
        turned = each.directions @ z
        energies = (turned**2).reshape(by_target)
        match = moves @ (each.template @ (turned * each.matched)).reshape(by_target)
        top = match.max(axis=1, keepdims=True)
        both = np.log(each.chances @ np.exp(match - top)) + (top + each.blind @ energies - each.price)
        found[:, :2] = np.logaddexp(found[:, :2], both) if at else both
    best = explanations[0].kernels
    blind, price = _unlearned(space, best.kind, best.delay, z.shape[2])
    found[:, 2:] = blind @ energies - price
    return found.swapaxes(0, 1)


def _blind(power: float, doubt: NDArray) -> tuple[NDArray, NDArray]:
    """Return the part of c13-predict that is blind to phase: the weights of z², and the price."""
    doubt = doubt.reshape(len(doubt), 1, -1)
    return power / 2 * doubt / (1 + doubt), np.log1p(doubt).sum(axis=2, keepdims=True) / 2


@lru_cache(maxsize=64)
def _unlearned(space: Subspaces, kind: int, delay: int, rank: int) -> tuple[NDArray, NDArray]:
    power, reduced = temper(space.stimulus, kind), space.reduced(kind, delay)
    return _blind(power, np.repeat(power * space.strength * np.vecdot(reduced, reduced), rank, 1))


@lru_cache(maxsize=8)
def expectations(space: Subspaces, explanations: tuple[Explanation, ...]) -> list[_Expected]:
    """Work out what each explanation expects in this window, and keep it for the next trial."""
    stimulus, found = space.stimulus, []
    margin = (len(stimulus.lags) - len(stimulus.shifts)) // 2
    weights = _RIVALRY * np.array([each.evidence for each in explanations])
    for each, weight in zip(explanations, weights - log_sum_exp(weights, 0), strict=True):
        kernels, power = each.kernels, temper(stimulus, each.kernels.kind)
        reduced = space.reduced(kernels.kind, kernels.delay) @ kernels.axes
        template, doubt = reduced @ kernels.mean, power * (reduced**2 @ kernels.variance)
        matched, (blind, price) = power / (1 + doubt), _blind(power, doubt)
        price += np.sum(matched * template**2, axis=(1, 2), keepdims=True) / 2 - weight
        chances = np.full((len(template), 2, len(stimulus.lags)), 1e-200)
        chances[:, 0, margin : margin + len(stimulus.shifts)] = each.jitter @ stimulus.shift_priors
        chances[:, 1] = stimulus.anywhere
        terms = template[:, None], matched[..., None], blind, price, chances
        found.append(_Expected(kernels.directions.T, *terms))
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
