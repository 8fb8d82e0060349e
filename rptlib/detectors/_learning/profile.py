"""The file in which an adaptive detector is saved.

It is a NumPy ``.npz`` archive of plain arrays, with no pickle, in which each member has a checksum.
Version 1 holds:

- ``header``: UTF-8 JSON, with the format's name and version, the constructor's arguments, the
  sampling rate, the channels, how stored trials were cut, and the names of all other members.
- ``noise``, or ``source_data`` and ``source_dead``: what the phase-free noise model was fitted to.
- ``first_data``, ``first_dead`` and ``first_targets``: the trials so far, while that model is
  still being taken from them.
- ``learned_*``: `Tutor.state`. ``next_taps``, ``own_lags`` and ``own_lead`` may be absent.
"""

import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError

from rptlib._common.files import PathLike, atomic_path
from rptlib._estimator.inputs import Signals, parse_freqs
from rptlib._estimator.trials import CheckedTrials
from rptlib.exceptions import ReadError, TargetWarning

_FORMAT, _VERSION = "rptlib adaptive detector", 1
_AGAIN = "Use a copy, or delete it and let the detector learn afresh."


def save(detector: Any, path: PathLike, ch_names: Any) -> None:
    """Write the detector's file."""
    if not detector.__sklearn_is_fitted__():
        raise NotFittedError(f"This {type(detector).__name__} is not fitted: call fit first.")
    names = detector._ch_names if ch_names is None else [str(name) for name in ch_names]
    if names is not None and detector.n_channels_ not in (None, len(names)):
        raise ValueError(f"ch_names holds {len(names)} names for {detector.n_channels_} channels.")
    arrays: dict[str, Any] = {}
    cuts = {}
    first, targets = detector._first or (None, None)
    for name, trials in (("source", detector._source), ("first", first)):
        if isinstance(trials, CheckedTrials):
            arrays |= {f"{name}_data": trials.data, f"{name}_dead": trials.dead}
            baseline = trials.baseline and [trials.baseline.start, trials.baseline.stop]
            cuts[name] = [trials.start, trials.start_time, baseline]
        elif trials is not None:
            arrays["noise"] = trials
    if targets is not None:
        arrays["first_targets"] = targets
    if detector._tutor is not None:
        arrays |= {f"learned_{name}": value for name, value in detector._tutor.state().items()}
    labels, hz = parse_freqs(detector.freqs, detector.sfreq_)
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "settings": detector.get_params() | {"freqs": hz, "phases": detector._phases},
        "labels": labels.tolist() if hasattr(detector.freqs, "keys") else None,
        "sfreq": detector.sfreq_,
        "n_channels": detector.n_channels_,
        "ch_names": names,
        "cuts": cuts,
        "members": sorted(arrays),
    }
    text = json.dumps(header, default=_plain).encode()
    with atomic_path(path) as draft, draft.open("wb") as file:
        # All hold numbers, so nothing is pickled. NumPy before 2.2 has no way to insist on that.
        members: dict[str, Any] = {"header": np.frombuffer(text, dtype=np.uint8), **arrays}
        np.savez(file, **members)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise ValueError(f"Cannot save {value!r}: labels must be strings, numbers or tuples of them.")


def load(cls: Any, path: PathLike, sfreq: float | None, ch_names: Any) -> Any:
    """Read a detector's file, and check it against the recording that it is to serve."""
    header, arrays = _read(path)
    try:
        # What the detector says of its targets was said when it was first fitted.
        with (
            warnings.catch_warnings(action="ignore", category=TargetWarning),
            np.errstate(invalid="raise", over="raise", divide="raise"),
        ):
            detector = _rebuild(cls, header, arrays)
    except (
        ArithmeticError,
        AssertionError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise ReadError(f"{path} is damaged: its parts do not fit ({error}). {_AGAIN}") from error
    if sfreq is not None and abs(sfreq / detector.sfreq_ - 1) > 1e-6:
        raise ReadError(
            f"{path} was learned at {detector.sfreq_:g} Hz, but this EEG is sampled at "
            f"{sfreq:g} Hz. Record at the same rate, or start a new file."
        )
    if ch_names is not None:
        names, known = tuple(map(str, ch_names)), detector._ch_names
        if known not in (None, names) or detector.n_channels_ not in (None, len(names)):
            had = (
                f"the channels {', '.join(known)}" if known else f"{detector.n_channels_} channels"
            )
            raise ReadError(
                f"{path} was learned on {had}, but this EEG has {', '.join(names)}. Use the same "
                "channels in the same order, or start a new file."
            )
    return detector


def _read(path: PathLike) -> tuple[dict[str, Any], dict[str, NDArray]]:
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise ReadError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > len(content):
                raise ValueError("it is compressed")
            members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
        arrays = {
            name: np.load(io.BytesIO(raw), allow_pickle=False) for name, raw in members.items()
        }
        header = json.loads(arrays.pop("header").tobytes())
        version = int(header["version"])
        if header["format"] != _FORMAT:
            raise ValueError("it has another format")
    except Exception as error:  # zipfile and NumPy raise a dozen kinds of error for bad bytes
        raise ReadError(f"{path} is not a saved detector, or it is damaged. {_AGAIN}") from error
    if version > _VERSION:
        raise ReadError(
            f"{path} has version {version} of the format, and this rptlib reads up to version "
            f"{_VERSION}. Upgrade rptlib."
        )
    return header, arrays


def _tuples(value: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _rebuild(cls: Any, header: dict[str, Any], arrays: dict[str, NDArray]) -> Any:
    if sorted(arrays) != header["members"]:
        raise ValueError("one is missing")
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("a value is not finite")
    settings = header["settings"]
    settings |= {name: _tuples(settings[name]) for name in ("window", "baseline")}
    if header["labels"] is not None:
        settings["freqs"] = dict(zip(_tuples(header["labels"]), settings["freqs"], strict=True))
    detector = cls(**settings)
    detector._set_up([Signals(np.zeros(0), header["sfreq"], None, _tuples(header["ch_names"]))])
    detector.n_channels_ = header["n_channels"]
    trials = {
        name: CheckedTrials(
            arrays[f"{name}_data"], start, time, arrays[f"{name}_dead"], span and slice(*span)
        )
        for name, (start, time, span) in header["cuts"].items()
    }
    detector._fit_phase_free(trials.get("source", arrays.get("noise")))
    detector._first = (trials["first"], arrays["first_targets"]) if "first" in trials else None
    learned = {name[8:]: value for name, value in arrays.items() if name.startswith("learned_")}
    if learned:
        detector._tutor.resume(learned, fresh_rest=False)
        # Scoring one remembered trial uses every part, and so shows that they fit together.
        learner = detector._tutor.learner
        last = learner.memory.lessons[-1]
        learner.scores(last.data[None], last.span, last.free[None])
        if len(last.data) != detector.n_channels_:
            raise ValueError("the number of channels differs")
    detector._fitted = True
    return detector
