"""What to tell the user when the EEG does not bear out the description of the targets."""

from collections.abc import Iterator

from rptlib.detectors._harmonics import Harmonics
from rptlib.detectors._learning.learner import Learner
from rptlib.detectors._learning.stimulus import EDGES

#: Nats by which the evidence must speak against the description of the screen.
_WRONG_SCREEN = 20.0
#: A strong response to a sine has faint frame lines too. With a square wave, they are at least
#: this share of the evidence.
_SQUARE = 0.18
#: A square wave's frames are missing if they give less than this part of their expected share.
_MISSING = 0.25
#: Trials for which a label that was announced is awaited, and before the screen is judged.
_PATIENCE = 12

_NEEDS_LABELS = (
    "Targets share a frequency, and turning all their phases alike would explain the EEG as well. "
    "Without labels only the frequency can be found, so such targets get equal scores. Give some "
    "labelled trials, with use_labels=True."
)
_NOT_LOCKED = (
    "No response has been found that is locked to the phases given, so the phase-free score is "
    "used. Check the phases (in radians), and that each marker is the flicker's first frame. "
    "If both are right, the response is faint: try a longer window."
)
_OUT_OF_PHASE = (
    "The response to {:g} Hz does not come at the phase given, though other targets' responses do. "
    "Such trials get the phase-free score. Check all the phases, and their signs."
)
_WRONG_PHASES = (
    "Each target's response comes at a phase of its own, and not at the one given, so the "
    "phase-free score is used. Check the phases: their order, their signs, and that they are in "
    "radians. If they are right, the display's delay has changed."
)
_NO_FRAMES = (
    "The EEG does not show the frames of a square wave at refresh={:g} Hz, so little but its "
    "harmonics is learned. Check refresh and waveform, and that no low-pass filter takes out "
    "the lines at refresh - k*f."
)
_FRAMES = (
    "The EEG shows the frames of a square wave at refresh={:g} Hz, and they are learned. If the "
    "targets switch between on and off, give waveform='square'."
)


def complaints(learner: Learner, harmonics: Harmonics, *, expects_labels: bool) -> Iterator[str]:
    """Yield each complaint that holds."""
    record, stimulus = learner.record, learner.memory.stimulus
    if learner.unresolved and (not expects_labels or record.count >= _PATIENCE):
        yield _NEEDS_LABELS
    if record.in_vain:
        yield _NOT_LOCKED
    if learner.watch.wrong:
        yield _WRONG_PHASES
        return
    if learner.watch.culprit is not None:
        yield _OUT_OF_PHASE.format(stimulus.freqs[learner.watch.culprit])
    if record.locking < 0.95 or record.count < _PATIENCE:
        return
    evidence = max(0.0, learner.explanations[0].kernels.evidence)
    if stimulus.kind == EDGES:
        expected = evidence * harmonics.weight[:, harmonics.count :].sum() / harmonics.weight.sum()
        if record.for_edges < _MISSING * expected - _WRONG_SCREEN:
            yield _NO_FRAMES.format(stimulus.refresh)
    elif record.for_edges > max(_WRONG_SCREEN, _SQUARE * evidence):
        yield _FRAMES.format(stimulus.refresh)
