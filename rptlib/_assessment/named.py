"""Files that each hold one target, or rest, and say which only by their names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rptlib._common.wording import listing
from rptlib.io import Event, Recording

#: The share by which the measured rates of one amplifier's files may differ.
_SAME_RATE = 0.003
_HZ = r"[ _-]?hz"


def check_alike(first: Recording, other: Recording) -> None:
    """Refuse two recordings that cannot have come from one set-up."""
    if abs(other.sfreq / first.sfreq - 1) > _SAME_RATE:
        raise ValueError(
            f"{other.name} is sampled at {other.sfreq:g} Hz and {first.name} at {first.sfreq:g} "
            "Hz, so they cannot be used together."
        )
    if list(other.ch_names) != list(first.ch_names):
        raise ValueError(
            f"{other.name} has the channels {listing(other.ch_names)} and {first.name} has "
            f"{listing(first.ch_names)}. Choose the same ones with channels= (--channels)."
        )


def _holds(name: str, label: str, unit: str = "") -> bool:
    """Tell whether a name holds a label, and not as part of a longer word or number."""
    if not label:
        return False
    before = r"(?<!\d)(?<!\d[.,])" if label[0].isdigit() else r"(?<![^\W\d_])"
    after = r"(?![.,]?\d)" if label[-1].isdigit() else r"(?![^\W\d_])"
    return bool(re.search(before + re.escape(label) + after + unit, name, re.IGNORECASE))


def _label_of(path: Path, labels: Mapping[str, float | None]) -> str | None:
    """Return the one label in a file's name, or else in its folder's."""
    stem, folder = path.stem, path.resolve().parent.name
    numbers = [label for label in labels if re.fullmatch(r"[\d.]+", label)]
    hertz = [label for label in numbers if label == f"{labels[label] or 0:g}"]
    # Where a frequency is written with its unit, any other number counts people or runs.
    is_spelt = re.search(rf"\d{_HZ}", stem, re.IGNORECASE) or any(
        _holds(folder, label, _HZ) for label in hertz
    )
    for name in (stem, folder):
        found = [label for label in labels if label not in numbers and _holds(name, label)]
        found += [label for label in hertz if _holds(name, label, _HZ if is_spelt else "")]
        if name in numbers and not is_spelt:  # but the 1 in run_1 is no label
            found = [name]
        # "left fast" is meant where "left" is a label too.
        found = [a for a in found if not any(a != b and _holds(b, a) for b in found)]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def join_named(
    recordings: Sequence[Recording], labels: Mapping[str, float | None]
) -> tuple[Recording | None, list[Recording]]:
    """Lay end to end the files that have none of the labels as an event, and one in their name.

    ``labels`` maps each to its frequency, or to None for rest. Also return the other recordings.
    """
    named = {
        recording: label
        for recording in recordings
        if recording.files
        and not any(labels.get(event.label) for event in recording.events)
        and (label := _label_of(recording.files[0], labels))
    }
    if len(named) < 2:
        return None, list(recordings)
    first, start = next(iter(named)), 0
    events, breaks, notes, problems = [], [], [], []
    for part, label in named.items():
        check_alike(first, part)
        onset, n_times = start / first.sfreq, part.data.shape[1]
        events.append(Event(onset, label, n_times / first.sfreq))
        events += [e._replace(onset=e.onset + onset) for e in part.events if e.label not in labels]
        breaks += [start + at for at in (0, *part.breaks)]
        notes.append(f"{part.name}: labelled {label} by its name")
        problems += [f"{part.name}: {problem}" for problem in part.problems]
        start += n_times
    data = np.hstack([part.data for part in named])
    files = [file for part in named for file in part.files]
    notes = [*first.notes, *notes]
    joined = Recording(
        data, first.sfreq, first.ch_names, events, breaks[1:], notes, problems, files
    )
    return joined, [each for each in recordings if each not in named]
