"""Keep expectation maximisation out of its local optima, by letting explanations compete.

The worst optima name every trial after its neighbour in frequency, or turn every phase alike.
So those renamings of the best explanation are tried as starts, as are the phase-free scores.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rptlib.detectors._learning.response import Explanation, Inference, Kernels
from rptlib.detectors._learning.stimulus import USUAL_DELAY

#: How many nats an explanation may lag the best, and a new start after its first step.
_HOPELESS, _STILLBORN = 15.0, 45.0
#: Two explanations whose probabilities have a cosine above this are one.
_SAME = 0.8
#: Seconds within which a delay is reached by small steps.
_APART = 0.04
#: Far delays are tried between these numbers of trials. Fewer cannot tell, and more have told.
_FEW, MANY = 6, 100
#: The steps that a new start is given before it must compete.
_STEPS = 2


def advance(
    inference: Inference, old: Sequence[Explanation], *, search: bool, turn: int = 0
) -> list[Explanation]:
    """Take each explanation a step, and return those worth keeping, the best first.

    With ``search``, new starts are tried too, and other kinds and delays of kernel. Over many
    trials a start is slow and seldom wins, so only the one whose ``turn`` it is gets tried.
    """
    found = _distinct([inference.assign(each.weights, each.kernels) for each in old])
    if search:
        best = max((each.evidence for each in found), default=-np.inf)
        starts, fresh = list(_starts(inference, found)), []
        if len(inference.free) >= MANY:
            starts = [starts[turn % len(starts)]]
        for weights, kind, delay in starts:
            kernels = inference.estimate(weights, kind, delay, inference.first_spread)
            new = inference.assign(weights, kernels)
            known = any(
                _same(new, each) and new.evidence < each.evidence
                for each in found
                if abs(each.kernels.delay - kernels.delay) < _APART * inference.stimulus.rate
            )
            if new.evidence > best - _STILLBORN and not known:
                for _ in range(_STEPS):
                    new = inference.assign(new.weights, refreshed(inference, new).kernels)
                fresh.append(new)
        found = _distinct(found + fresh)
    found = [refreshed(inference, each) for each in found[: inference.stimulus.tuning.rivals]]
    if search:
        kernels = _best_kernels(inference, found[0].weights, found[0].kernels)
        found[0] = replace(found[0], kernels=kernels)
    return found


def refreshed(inference: Inference, old: Explanation) -> Explanation:
    """Return the explanation with the kernels that its probabilities give."""
    kernels, spread = old.kernels, old.kernels.spread
    if spread.shape != inference.first_spread.shape:  # a channel has died, or come back
        spread = inference.first_spread
    weights = _centred(old)
    kernels = inference.estimate(weights, kernels.kind, kernels.delay, spread)
    return Explanation(weights, old.jitter, old.evidence, kernels)


def _centred(old: Explanation) -> NDArray[np.float64]:
    """Return the weights with all shifts moved alike, until their mean is near zero.

    Early kernels and late trials explain the EEG as well, and EM would take long to undo that.
    """
    weights, counts, n_shifts = old.weights, old.shift_counts(), old.weights.shape[2]
    mean = counts @ (np.arange(n_shifts) - n_shifts // 2) / (counts.sum() + 1)
    return weights @ np.eye(n_shifts, k=-round(mean)) if round(mean) else weights


def _best_kernels(inference: Inference, weights: NDArray, now: Kernels) -> Kernels:
    """Change the kind or the delay, but only for one that explains more than noise would."""
    best = max(inference.alternatives(weights, now, _APART), key=lambda each: each.evidence)
    if best.evidence < 0 or (best.kind, best.delay) == (now.kind, now.delay):
        return now
    return inference.estimate(weights, best.kind, best.delay, now.spread)


def _starts(
    inference: Inference, found: Sequence[Explanation]
) -> Iterator[tuple[NDArray, int, int]]:
    """Yield probabilities to start from, each with a kind and a delay of kernel."""
    stimulus, kind = inference.stimulus, inference.stimulus.kind
    free = np.where(inference.allowed, inference.free, -np.inf)
    targets = np.exp(free - np.logaddexp.reduce(free, 1)[:, None])
    weights = targets[..., None] * stimulus.shift_priors[0]
    tried = [round(USUAL_DELAY[kind] * stimulus.rate)]
    yield weights, kind, tried[0]
    if _FEW <= len(weights) < MANY:
        # The display's delay is not known. Try the two likeliest that are unlike those tried.
        usual = inference.estimate(weights, kind, tried[0], inference.first_spread)
        others = sorted(inference.alternatives(weights, usual, np.inf), key=lambda k: -k.evidence)
        latest = inference.space.first + 0.1 * stimulus.rate
        for other in others[:4]:
            apart = min(abs(delay - other.delay) for delay in tried) > _APART * stimulus.rate
            if apart and len(tried) < 3 and (other.evidence > 0 or other.delay < latest):
                tried.append(other.delay)
                yield weights, kind, other.delay
    if not found:
        return
    best, places = found[0], np.arange(len(stimulus.freqs))
    step = stimulus.freqs.count(stimulus.freqs[0])
    for renamed in (places + step, places - step, *(turn for turn, _ in stimulus.turns)):
        weights = (1.0 * np.equal.outer(places, renamed)) @ best.weights
        weights *= inference.allowed[..., None]
        if weights.sum() > 0.1 * best.weights.sum():  # or else labels rule the renaming out
            yield weights, best.kernels.kind, best.kernels.delay


def _same(one: Explanation, other: Explanation) -> bool:
    first, second = one.weights.sum(axis=2), other.weights.sum(axis=2)
    cosine = np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
    return bool(cosine > _SAME)


def _distinct(explanations: Sequence[Explanation]) -> list[Explanation]:
    ranked = sorted(explanations, key=lambda each: -round(each.evidence, 6))
    kept: list[Explanation] = []
    for each in ranked:
        hopeful = each.evidence > ranked[0].evidence - _HOPELESS
        if hopeful and not any(_same(each, other) for other in kept):
            kept.append(each)
    return kept
