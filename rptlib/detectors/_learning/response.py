"""Learn the kernels H of Y = D_m·H + noise from trials whose targets m are hidden.

The rows of H are independent Gaussians, with one covariance Λ across channels, which is learned.
Expectation maximisation takes turns between the posterior of H (c13-posterior) and each trial's
probabilities over its target and its marker's error (c13-assign).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.memory import Memory
from rptlib.detectors._learning.stimulus import EDGES, USUAL_DELAY, Stimulus

#: The delays at which the kernels' bell may be centred, in seconds, and the width of their
#: heavy-tailed prior.
_DELAYS, _SPREAD = np.arange(-0.06, 0.52, 0.015), 0.04
#: Seconds within which the next delays lie. Farther off, every other one is tried.
_NEAR = 0.022
#: The prior probability that a trial shows no target's usual response: rest, or an artefact.
_STRAY = 0.05


@dataclass(frozen=True, eq=False)
class Kernels:
    """The posterior of H, in axes that make its entries independent."""

    #: `EDGES` or `HARMONICS`, and the delay in samples on which the bell is centred.
    kind: int
    delay: int
    #: Λ, (rank, rank), and its eigenvectors: the directions across channels.
    spread: NDArray[np.float64]
    directions: NDArray[np.float64]
    #: (n_axes, n_axes): the eigenvectors of Σ DᵀD.
    axes: NDArray[np.float64]
    #: (n_axes, rank): each entry's mean and variance, in those two sets of axes.
    mean: NDArray[np.float64]
    variance: NDArray[np.float64]
    #: The log evidence of the sums against no response, the delay's prior included.
    evidence: float


@dataclass(frozen=True, eq=False)
class Explanation:
    """One account of the remembered trials."""

    #: (n_trials, n_targets, n_shifts): probabilities. What a trial's lack of 1 is stray.
    weights: NDArray[np.float64]
    #: (n_jitters,): the posterior over the size of the markers' errors.
    jitter: NDArray[np.float64]
    #: The log evidence of all the trials against no response.
    evidence: float
    kernels: Kernels

    def shift_counts(self) -> NDArray[np.float64]:
        """Return (n_shifts,): how many of the trials it puts at each shift."""
        rows = self.weights.reshape(-1, self.weights.shape[2])
        return np.ones(len(rows)) @ rows


class Account(NamedTuple):
    """A kind and a delay of kernel, and their log evidence against no response."""

    kind: int
    delay: int
    evidence: float


def temper(stimulus: Stimulus, kind: int) -> float:
    """Return the power to which the likelihood is raised."""
    return 1.0 if kind == EDGES else stimulus.tuning.temper


def _measured(totals: NDArray, overlaps: NDArray, reduced: NDArray) -> tuple[NDArray, ...]:
    """Return the eigenvalues and eigenvectors of Σ r·DᵀD, and Σ r·DᵀY along those, for each F."""
    flat = reduced.reshape(*reduced.shape[:-3], len(totals), -1)
    seen, axes = np.linalg.eigh(flat.mT @ (overlaps @ reduced).reshape(flat.shape))
    return np.maximum(seen, 0)[..., None], axes, axes.mT @ (flat.mT @ totals)


def _evidence(seen: NDArray, sizes: NDArray, moment: NDArray) -> NDArray[np.float64]:
    gain = seen * sizes
    return (sizes / (1 + gain) * moment**2 - np.log1p(gain)).sum(axis=(-2, -1)) / 2


class Inference:
    """The two steps, over the trials that are in memory at one moment."""

    def __init__(self, memory: Memory) -> None:
        self.stimulus, self.space, self.z = memory.stimulus, memory.space, memory.coefficients
        n_targets, n_trials, _, rank = self.z.shape
        self._flat = self.z.reshape(n_targets, n_trials, -1)
        spans = {span: at for at, span in enumerate({each.span: 0 for each in memory.lessons})}
        self._window = np.array([spans[lesson.span] for lesson in memory.lessons])
        self._windows = 1.0 * (self._window == np.arange(len(spans))[:, None])
        self._overlaps = np.array([self.space.overlap(*span) for span in spans])
        labels = np.array([[lesson.label] for lesson in memory.lessons])
        #: (n_trials, n_targets): the targets that no label rules out, and the phase-free scores.
        self.allowed = (labels < 0) | (labels == np.arange(n_targets))
        self.free = np.array([lesson.free for lesson in memory.lessons])
        tuning = self.stimulus.tuning
        chance = (1 - _STRAY) / self.allowed.sum(axis=1, keepdims=True)
        log_prior = np.log(chance) + tuning.free * self.free
        self._log_prior = np.where(self.allowed, log_prior, -np.inf)
        self.first_spread = self.space.strength * np.eye(rank)
        self._log_jitter = -tuning.steady[self.stimulus.kind] * np.arange(len(tuning.jitters))

    def estimate(
        self, weights: NDArray, kind: int, delay: int, spread: NDArray, *, adapt: bool = True
    ) -> Kernels:
        """The M step, c13-posterior. With ``adapt``, Λ takes a step toward the data.

        Two eigenbases make the solution a division.
        """
        totals, overlaps = self._sums(weights)
        power, reduced = temper(self.stimulus, kind), self.space.reduced(kind, delay)
        seen, axes, moment = _measured(power * totals, power * overlaps, reduced)
        sizes, directions = np.linalg.eigh(spread)
        if adapt:
            # MacKay's rule: the mean's scatter, over the number of coefficients that are measured.
            firmness = self.stimulus.tuning.firmness
            variance = sizes / (1 + seen * sizes)
            mean = variance * (moment @ directions)
            scale = directions / np.sqrt(np.sum(seen * variance, axis=0) + firmness)
            spread = scale @ (mean.T @ mean + firmness * self.first_spread) @ scale.T
            sizes, directions = np.linalg.eigh(spread)
        variance, moment = sizes / (1 + seen * sizes), moment @ directions
        evidence = float(_evidence(seen, sizes, moment) + self._log_delay(kind, delay))
        return Kernels(kind, delay, spread, directions, axes, variance * moment, variance, evidence)

    def alternatives(self, weights: NDArray, now: Kernels, reach: float) -> list[Account]:
        """Return the evidence under each kind, and under other delays up to ``reach`` s away.

        A delay at which most of the window would hold no response is not tried.
        """
        totals, overlaps = self._sums(weights)
        space, rate = self.space, self.stimulus.rate
        delays = np.rint(_DELAYS * rate).astype(int)
        tried = (delays != now.delay) & (delays < (space.first + space.stop) / 2)
        away = np.abs(delays - now.delay) / rate
        tried &= (away < reach) & ((away < _NEAR) | (np.arange(len(delays)) % 2 == 0))
        sizes, directions = np.linalg.eigh(now.spread)
        totals, found = totals @ directions, []
        for kind in self.stimulus.kinds:
            among = [now.delay, *(delays[tried].tolist() if kind == now.kind else [])]
            reduced = np.array([space.reduced(kind, delay) for delay in among])
            seen, _, moment = _measured(totals, overlaps, reduced)
            evidence = _evidence(seen, sizes, moment) + self._log_delay(kind, np.array(among))
            found += [Account(kind, *each) for each in zip(among, evidence.tolist(), strict=True)]
        return found

    def _sums(self, weights: NDArray) -> tuple[NDArray, NDArray]:
        """Return Σ r·z, with each trial moved back by its shift, and Σ r·UUᵀ, by target."""
        totals = weights.transpose(1, 2, 0) @ self._flat
        totals = self.space.shifts.mT @ totals.reshape(len(totals), -1, self.z.shape[-1])
        counts = self._windows @ (weights @ np.ones(weights.shape[2]))
        overlaps = np.einsum("wm,wmij->mij", counts, self._overlaps)
        return totals.reshape(-1, totals.shape[-1]), overlaps

    def assign(self, weights: NDArray, kernels: Kernels) -> Explanation:
        """The E step, c13-assign. ``weights`` are those that gave the kernels.

        The result still holds these kernels, and the next M step replaces them.
        """
        n_targets, _, n_dimensions, rank = self.z.shape
        n_shifts, reduced = weights.shape[2], self.space.reduced(kernels.kind, kernels.delay)
        power = temper(self.stimulus, kernels.kind)
        mean = kernels.axes @ kernels.mean @ kernels.directions.T
        templates = (self.space.shifts @ (reduced @ mean)).reshape(n_targets, n_shifts, -1, rank)
        flat = templates.reshape(n_targets, n_shifts, -1)
        if len(self._overlaps) == 1:
            energy = np.vecdot(flat, flat)[None]
        else:
            outer = (templates @ templates.swapaxes(2, 3)).reshape(n_targets, n_shifts, -1)
            overlaps = self._overlaps.reshape(-1, n_targets, n_dimensions**2)
            energy = (outer @ overlaps.transpose(1, 2, 0)).transpose(2, 0, 1)[self._window]
        fit = (self._flat @ flat.swapaxes(1, 2)).swapaxes(0, 1) - energy / 2
        if self.stimulus.tuning.leave_out:
            self._leave_out(fit, weights, kernels, templates)
        claimed = power * np.vdot(weights, fit)
        fit = power * fit + self._log_prior[..., None]

        top = np.maximum(fit.max(axis=(1, 2)), np.log(_STRAY))
        likely = np.exp(np.maximum(fit - top[:, None, None], -200))
        stray, priors = _STRAY * np.exp(-top), self.stimulus.shift_priors
        by_jitter = np.log(likely.sum(axis=1) @ priors.T + stray[:, None]).sum(axis=0)
        evidence = np.logaddexp.reduce(by_jitter + self._log_jitter, 0)
        jitter = np.exp(by_jitter + self._log_jitter - evidence)
        likely *= jitter @ priors
        likely /= (likely.sum(axis=(1, 2)) + stray)[:, None, None]
        # The kernels' evidence already counts the fit of the old weights, so take that out.
        evidence += top.sum() + kernels.evidence - claimed
        return Explanation(likely, jitter, float(evidence), kernels)

    def _log_delay(self, kind: int, delay: NDArray | int) -> NDArray[np.float64]:
        unusual = (delay / self.stimulus.rate - USUAL_DELAY[kind]) / _SPREAD
        return -1.5 * np.log1p(unusual**2)

    def _leave_out(
        self, fit: NDArray, weights: NDArray, kernels: Kernels, templates: NDArray
    ) -> None:
        """Take each trial's own pull on the kernels out of its fit, or it would confirm itself.

        A coefficient of leverage h has drawn its template by h/(1 − h) times what remains between
        them. Coefficients are taken one at a time, as different lines are all but independent.
        """
        share = weights.sum(axis=2)
        trial, target = np.nonzero(share > 0.02)
        shifts = weights[trial, target] / share[trial, target, None]
        reduced = self.space.reduced(kernels.kind, kernels.delay)
        doubt = (
            temper(self.stimulus, kernels.kind) * (reduced @ kernels.axes) ** 2 @ kernels.variance
        )
        pull = doubt[target] * share[trial, target, None, None]
        seen = np.einsum("wmii->wmi", self._overlaps)[self._window[trial], target, :, None]
        left = self.z[target, trial] - seen * templates[target, shifts.argmax(axis=1)]
        left = left @ kernels.directions
        drawn = pull / np.maximum(1 - pull * seen, 0.1) * left
        gained = np.sum(drawn * (left + seen * drawn / 2), axis=(1, 2))
        # At another shift, the gain is as large as the template is like itself.
        flat = templates.reshape(*templates.shape[:2], -1)
        alike = flat @ flat.swapaxes(1, 2)
        alike /= alike.max(axis=(1, 2), keepdims=True) + 1e-300
        fit[trial, target] -= gained[:, None] * (shifts[:, None] @ alike[target])[:, 0]
