"""MATLAB and NumPy files: find the EEG among the variables, and work out its axes."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rptlib._common.channels import find_name, role_of, site_of
from rptlib._common.wording import listing, option
from rptlib.exceptions import ReadError
from rptlib.io._cut import doubt_channels, from_trials, read_labels
from rptlib.io._formats.array_events import TRIAL_LABELS, add_events, trial_labels
from rptlib.io._formats.variables import (
    Variables,
    field_of,
    load_matlab,
    load_numpy,
    named,
    number,
)
from rptlib.io._request import Request, is_none
from rptlib.io._table.assemble import assemble
from rptlib.io._table.axes import find_axes
from rptlib.io._table.clock import Timeline
from rptlib.io._table.columns import Column, Table
from rptlib.io.recording import Recording

# The likeliest first.
_RATES = (
    r"sfreq|fs|srate|sr|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)(_?hz|\.NumericValue)?",
    r"(amp|eeg)_?(sampl(e|ing)_?(rate|freq(uency)?)|fs|srate|sfreq)",
)
_NAMES = r"ch_?names|chan(nel)?s?(_?(names|labels))?|chanlocs\.labels|electrodes|clab"


def read_arrays(request: Request, kind: str) -> tuple[Recording, Timeline | None]:
    """Read a MATLAB or NumPy file, of continuous EEG or of trials that are already cut."""
    variables = load_matlab(request) if kind == "MATLAB" else load_numpy(request)
    name, array, variables = _take_eeg(_stack_electrodes(variables), request)
    names, stated = _take_names(variables, request), _find_rate(variables)
    axes = request.axes or _toolbox_axes(name, array, variables)
    inner = replace(request, axes=axes)  # shares the notes and problems
    array = np.atleast_2d(array)
    chosen = _chosen_variable(variables, names, request, array.ndim > 2 or inner.in_trials)
    if array.ndim == 2 and not axes:
        inner.axes = _trial_axes(array.shape, variables, names, chosen)
    if array.ndim > 2 or inner.in_trials:
        labels = _find_labels(array.shape, variables, chosen, inner)
        return from_trials(array, labels, inner, stated, names, _find_tmin(variables)), None
    time_first = find_axes(array.shape, inner, None)[0] == "times"
    array = array.T if time_first else array
    own = next((each for each in names if len(each) == len(array)), None)
    columns = [
        Column(own[at] if own else f"Ch{at + 1}", row.astype(np.float64), {}, bool(own))
        for at, row in enumerate(array)
    ]
    columns += _other_columns(variables, array.shape[1], chosen, request)
    listed = chosen is not None and variables[chosen].shape != array.shape[1:]
    inner.markers = "none" if listed else chosen or request.markers
    recording, timeline = assemble(Table(columns), inner, stated)
    if listed or not (recording.events or request.event_file or request.markers is not None):
        first = int(kind == "MATLAB")
        recording = add_events(recording, timeline, variables, chosen, request, first)
    if timeline.stamps is None and not request.event_file:
        doubt_channels(recording, request, "times,{}" if time_first else "{},times")
    return recording, timeline


def _stack_electrodes(variables: Variables) -> Variables:
    """Make one array of the variables that are each named for an electrode."""
    own = {n: a for n, a in variables.items() if site_of(field_of(n)) and a.dtype.kind in "iuf"}
    largest = max((array.size for array in variables.values()), default=0)
    if len(own) < 2 or {array.shape for array in own.values()} != {(largest,)}:
        return variables
    stacked = {"eeg": np.stack(list(own.values())), "ch_names": np.array([*map(field_of, own)])}
    return variables | stacked if not set(stacked) & set(variables) else variables


def _take_eeg(variables: Variables, request: Request) -> tuple[str, NDArray, Variables]:
    """Return the EEG with its name, and the variables that go with it, the nearest first."""
    sizes = {n: a.size for n, a in variables.items() if a.dtype.kind in "iuf" and a.size > 1}
    if not sizes:
        raise ReadError("the file holds no array of real numbers")
    if request.source is not None:
        found = [list(sizes)[find_name(request.source, list(sizes), "source")]]
    else:
        signals = [name for name in sizes if _may_be_eeg(name, variables[name])] or list(sizes)
        found = [name for name in signals if 4 * sizes[name] > max(map(sizes.__getitem__, signals))]
        for part in (str, field_of):
            found = [name for name in found if part(name).lower() in ("eeg", "data", "x")] or found
        # EEGLAB keeps a copy of EEG in ALLEEG.
        same = all(np.array_equal(variables[found[0]], variables[name]) for name in found[1:])
        found = found[:1] if same else found
    if len(found) > 1:
        shapes = listing(f"{name} {variables[name].shape}" for name in found)
        raise ReadError(f"the EEG may be any of {shapes}; choose with {option('source')}")
    name = found[0]
    if len(variables) > 1:
        request.notes.append(f"variable: {name} {variables[name].shape}")
    # Another struct of the same kind is another recording, with a rate and events of its own.
    twins = [n.removesuffix(field_of(n)) for n in sizes if n != name and "." in n]
    twins = [t for t in twins if t + field_of(name) in sizes and not name.startswith(t)]
    rest = [other for other in variables if other != name and not other.startswith(tuple(twins))]
    rest.sort(key=lambda other: not other.startswith(name.removesuffix(field_of(name))))
    return name, variables[name], {other: variables[other] for other in rest}


def _may_be_eeg(name: str, array: NDArray) -> bool:
    if array.ndim > 1:
        return field_of(name).lower() not in ("time", "times")
    return role_of(field_of(name)) in ("eeg", "motion", None)


def _take_names(variables: Variables, request: Request) -> list[list[str]]:
    """Remove and return the lists that name channels. 'label' does so only if it reads so."""
    lists = []
    for name, array in (named(variables, _NAMES) | named(variables, "labels?")).items():
        if array.dtype.kind != "U" or not array.size or request.markers in (name, field_of(name)):
            continue
        words = [word.strip() for word in array.ravel().tolist()]
        electrodes = any(role_of(word) == "eeg" for word in words) and len(set(words)) == len(words)
        if electrodes or name in named(variables, _NAMES):
            lists.append(words)
            del variables[name]
    return lists


def _find_rate(variables: Variables) -> float | None:
    for pattern in _RATES:
        if (rate := number(variables, pattern)) is not None:
            return rate
    # edfread's header gives each channel's samples in a record, and that record's duration.
    for name in named(variables, r"\w+\.samples"):
        struct = name.removesuffix("samples")
        header = {key: array for key, array in variables.items() if key.startswith(struct)}
        count, seconds = number(header, "samples"), number(header, "duration")
        if count and seconds and header[name].size > 1:
            return count / seconds
    return None


def _find_tmin(variables: Variables) -> float:
    start = number(variables, "tmin|xmin")
    if start is None and named(variables, "fsample"):  # FieldTrip has a time axis for each trial
        times = [array for array in named(variables, "time").values() if array.dtype.kind == "f"]
        firsts = times[0][..., 0] if times and times[0].ndim == 2 else np.zeros(1)
        start = float(firsts[0]) if np.ptp(firsts) < 1e-6 else None
    return start if start is not None and abs(start) < 1e6 else 0.0


def _toolbox_axes(name: str, array: NDArray, variables: Variables) -> list[str] | None:
    """Return the axes of the trials in a struct of EEGLAB's or FieldTrip's."""
    if array.ndim == 3 and field_of(name) == "trial" and named(variables, "fsample"):
        return ["trials", "channels", "times"]
    if (
        array.ndim > 1
        and (number(variables, "pnts"), number(variables, "trials")) == array.shape[-2:]
    ):
        return ["channels", "times", "trials"][-array.ndim :]
    return None


def _chosen_variable(
    variables: Variables, names: list[list[str]], request: Request, is_cut: bool
) -> str | None:
    """Return the variable that ``markers`` names, or None where it names a channel or nothing."""
    wanted = request.markers
    if wanted is None or is_none(wanted) or request.event_file:
        return None
    word = str(wanted).strip()
    if not is_cut and (word.isdecimal() or (word[:2].lower() == "ch" and word[2:].isdecimal())):
        return None
    if structs := named(variables, rf"{re.escape(word)}\.(type?|value|y)"):
        return next(iter(structs))  # a struct of events stands for its labels
    channels = [] if is_cut else [name for each in names for name in each]
    choices = list(dict.fromkeys([*variables, *channels]))
    if not choices:
        raise ReadError(f"markers: the file has no variable {word!r}, only the EEG")
    try:
        found = choices[find_name(wanted, choices, "markers")]
    except ReadError:
        if is_cut:
            raise
        raise ReadError(
            f"markers: {word!r} is not one variable or channel; give a channel's number, or one "
            f"of {listing(choices, 40)}"
        ) from None
    return found if found in variables else None


def _trial_axes(
    shape: tuple[int, ...], variables: Variables, names: list[list[str]], chosen: str | None
) -> list[str] | None:
    """Do not take trials of one electrode for channels, where there is a label for each."""
    count = min(shape)
    if count < 2 or max(shape) < 4 * count or any(len(each) == count for each in names):
        return None
    order = "times,{}" if shape[0] > shape[1] else "{},times"
    lists = {name: array for name, array in variables.items() if array.shape == (count,)}
    if named(lists, r"\w*(onsets?|samples?|latency|pos|starts?|times?|stamps?)"):
        return None  # as many events as channels
    if chosen:
        return order.format("trials").split(",") if chosen in lists else None
    # Frequencies that all differ may be a list of the targets, and those all alike the rate.
    repeats = named(lists, r"\w*freq\w*")
    repeats = {name: a for name, a in repeats.items() if 1 < len(np.unique(a)) < count}
    for name in named(lists, TRIAL_LABELS) | repeats:
        raise ReadError(
            f"{name!r} has a value for each of the array's {count} series, so they may be trials "
            f"of one electrode; set {option('axes')} to {order.format('trials')} if they are, or "
            f"to {order.format('channels')}"
        )
    return None


def _find_labels(
    shape: tuple[int, ...], variables: Variables, chosen: str | None, request: Request
) -> list | None:
    if request.event_file:
        return read_labels(request.event_file, request, list(shape))
    if is_none(request.markers):
        return None
    labels = variables[chosen] if chosen else trial_labels(shape, variables, request)
    return None if labels is None else labels.ravel().tolist()


def _other_columns(
    variables: Variables, n_times: int, chosen: str | None, request: Request
) -> list[Column]:
    """Return the times, counters and markers that have a value for each sample."""
    asked = [str(each).lower() for each in (chosen, request.time_column, request.index_column)]
    columns = []
    for name, values in variables.items():
        role = role_of(field_of(name))
        wanted = name.lower() in asked or field_of(name).lower() in asked
        if values.shape != (n_times,) or not (wanted or role in ("time", "marker", "index")):
            continue
        if values.dtype.kind != "U":
            column = Column(name, values.astype(np.float64), {})
        elif role == "marker" or name == chosen:
            words = {at: word for at, word in enumerate(values.tolist()) if word.strip()}
            column = Column(name, np.full(n_times, np.nan), words)
        else:
            continue
        column.short_name = field_of(name)
        column.role = None if role in ("time", "marker", "index") else "other"
        columns.append(column)
    return columns
