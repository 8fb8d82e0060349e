"""The structs and vectors in which toolboxes and people keep EEG and its events."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rptlib import read_recording
from rptlib.io import Event

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = np.random.default_rng(0).normal(0, 20, (3, 1000))
X = np.random.default_rng(1).normal(0, 20, (4, 3, 200))
NAMES = np.array(["O1", "Oz", "O2"], object)
EVENTS = (Event(1, "13"), Event(3, "17"))


@pytest.fixture
def read(tmp_path):
    def read(variables, **options):
        scipy.io.savemat(tmp_path / "a.mat", variables)
        return read_recording(tmp_path / "a.mat", **options)

    return read


def structs(**fields):
    rows = np.empty(len(next(iter(fields.values()))), [(name, object) for name in fields])
    for at, row in enumerate(zip(*fields.values(), strict=True)):
        rows[at] = row
    return rows


def cells(parts):
    array = np.empty(len(parts), object)
    for at, part in enumerate(parts):
        array[at] = part
    return array


def assert_right(recording, events=EVENTS):
    assert (recording.sfreq, recording.events) == (250, events)
    np.testing.assert_array_equal(recording.data, DATA)


@pytest.mark.parametrize(
    ("events", "markers"),
    [
        ({"Event_samples": [251, 751], "Events": [13, 17]}, "Events"),
        ({"event": structs(latency=[251, 751], type=["13", 17], duration=[[], 0])}, "event"),
        ({"event": structs(sample=[251, 751], type=["STATUS"] * 2, value=[13, 17])}, "value"),
        ({"h": {"EVENT": {"POS": [251, 751], "TYP": [13, 17]}}}, "h.EVENT.TYP"),
        ({"trial": [251, 751], "y": [13, 17]}, "y"),
        ({"event_times": [1.0, 3.0], "event_codes": [13, 17]}, "event_codes"),
        ({"onsets_ms": [1000, 3000], "labels": cells(["13", "17"])}, "labels"),
        ({"t": 70 + np.arange(1000) / 250, "marker_timestamps": [71, 73], "markers": [13, 17]},
         "markers"),
    ],
)  # fmt: skip
def test_events_in_structs_and_vectors(read, events, markers):
    variables = {"Signal": DATA, "fs": 250, **events}
    assert_right(read(variables))
    assert_right(read(variables, markers=markers))


def test_a_variable_that_exists_is_never_said_not_to(read):
    variables = {"Signal": DATA, "fs": 250, "Events": [13, 17]}
    with pytest.raises(ValueError, match=r"'Events' has 2 values.*'event_samples'"):
        read(variables, markers="Events")
    with pytest.warns(UserWarning, match="its events are not used: 'Events'"):
        read(variables)
    assert_right(read(variables | {"event_samples": [251, 751]}, markers="Events"))


def test_an_eeglab_struct_beside_its_copy(read):
    event = structs(latency=[251, 500.5, 751], type=["13", "boundary", "17"])
    eeg = {"data": DATA, "srate": 250, "times": np.arange(1000) * 4.0, "icaact": DATA / 2}
    eeg |= {"event": event, "urevent": structs(latency=[9, 19, 29], type=list("abc"))}
    eeg |= {"chanlocs": structs(labels=NAMES), "pnts": 1000, "trials": 1}
    with pytest.warns(UserWarning, match="joined from parts at 2.00 s"):
        recording = read({"ALLEEG": eeg, "EEG": eeg})
    assert_right(recording)
    assert (recording.ch_names, recording.breaks) == (list(NAMES), (500,))


def test_each_struct_keeps_its_own_rate_and_events(read):
    runs = [{"X": DATA + 1, "fs": 100, "trial": [5, 9], "y": [1, 2]},
            {"X": DATA, "fs": 250, "trial": [251, 751], "y": [13, 17]}]  # fmt: skip
    with pytest.raises(ValueError, match=r"any of data\{1\}.X .*data\{2\}.X .*--source"):
        read({"data": cells(runs)})
    assert_right(read({"data": cells(runs)}, source="data{2}.X"))


def test_the_epochs_of_eeglab_and_fieldtrip(read):
    event = structs(latency=[51, 90, 251, 451, 651], type=list("axbab"))
    eeglab = {"data": X.transpose(1, 2, 0), "srate": 100, "pnts": 200, "trials": 4, "xmin": -0.5}
    fieldtrip = {"fsample": 100, "label": NAMES, "trialinfo": [[1, 7], [2, 7], [1, 8], [2, 8]]}
    fieldtrip |= {"trial": cells(list(X)), "time": cells([np.arange(200) / 100 - 0.5] * 4)}
    for data, label in ((eeglab | {"event": event}, "b"), (fieldtrip, 2)):
        np.testing.assert_array_equal(read({"data": data}).trials([label], -0.5, 1.5).X, X[1::2])
    fieldtrip["trial"][0] = X[0, :, :150]
    with pytest.warns(UserWarning, match="1 trials .*end before the others"):
        recording = read({"data": fieldtrip})
    assert recording.ch_names == list(NAMES)
    np.testing.assert_array_equal(recording.trials([1, 2], 0, 1).X, X[..., 50:150])


@pytest.mark.parametrize("header", [True, False])
def test_the_dump_of_edfread_with_its_scaled_codes(read, header):
    status = np.full(1000, 0.0076)
    status[[250, 750]] = 33024.968, 33025.976
    info = {"label": cells([*NAMES, "Status"]), "samples": [125] * 4, "duration": 0.5}
    variables = {"record": np.vstack([DATA, status]), **({"hdr": info} if header else {"fs": 250})}
    for markers in (None, 4, "4"):
        assert_right(read(variables, markers=markers), (Event(1, "33025"), Event(3, "33026")))


def test_labels_in_hertz_are_not_rounded(read):
    for codes in (np.array([11.99, 15]), np.float32([8.57, 6.66])):
        marker = np.zeros(1000, codes.dtype)
        marker[[250, 750]] = codes
        recording = read({"data": DATA, "fs": 250, "marker": marker})
        assert [event.label for event in recording.events] == [f"{code:g}" for code in codes]


@pytest.mark.parametrize("turn", [False, True])
def test_trials_of_one_electrode_are_not_taken_for_channels(read, turn):
    axes = ["times,{}", "{},times"][turn]
    data = {"EEG": X[:, 0] if turn else X[:, 0].T, "TargetFrequency": [13, 17, 13, 17]}
    variables = {"Data": data | {"AmpSamplingFrequency": 100}}
    with pytest.raises(ValueError, match=f"may be trials.*{axes.format('trials')}"):
        read(variables)
    for options in ({"axes": axes.format("trials")}, {"markers": "TargetFrequency"}):
        trials = read(variables, **options).trials([17], 0, 2)
        np.testing.assert_array_equal(trials.X, X[1::2, :1])
    assert read(variables, axes=axes.format("channels")).data.shape == (4, 200)


def test_a_marker_and_a_clock_in_a_struct(read):
    stim = np.zeros(1000)
    stim[[250, 750]] = 13, 17
    assert_right(read({"rec": {"eeg": DATA, "t": np.arange(1000) / 250, "stim": stim}}))


def test_a_variable_for_each_electrode(read):
    recording = read({**dict(zip(NAMES, DATA, strict=True)), "fs": 250})
    assert_right(recording, ())
    assert recording.ch_names == list(NAMES)


def matlab_object(name, kind):
    def element(tag, content):
        return struct.pack("<II", tag, len(content)) + content + bytes(-len(content) % 8)

    def flags(of_class):
        return element(6, struct.pack("<II", of_class, 0))

    numbers = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    inner = flags(13) + element(5, struct.pack("<2i", 6, 1)) + element(1, b"") + numbers
    words = b"".join(element(1, word) for word in (name, b"MCOS", kind))
    return element(14, flags(17) + words + element(14, inner))


def test_an_object_is_passed_over_and_the_file_is_not_called_damaged(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"data": DATA, "fs": 250})
    path.write_bytes(path.read_bytes() + matlab_object(b"lowpass", b"digitalFilter"))
    assert_right(read_recording(path), ())
    path.write_bytes(path.read_bytes()[:128] + matlab_object(b"T", b"table"))
    with pytest.raises(ValueError, match=r"in a MATLAB object.*table2array"):
        read_recording(path)


@pytest.mark.parametrize("suffix", [".mat", ".set"])
@pytest.mark.parametrize("fault", ["type", "complex", "shape", "checksum"])
def test_damage_that_would_crash_scipy_never_reaches_it(tmp_path, monkeypatch, suffix, fault):
    path = tmp_path / f"a{suffix}"
    content = {"EEG": {"data": DATA, "srate": 250}}
    scipy.io.savemat(path, content, appendmat=False, do_compression=fault == "checksum")
    raw = bytearray(path.read_bytes())
    if fault == "type":
        raw[raw.index(struct.pack("<II", 9, DATA.nbytes))] = 99
    elif fault == "complex":  # so that the next array is read as the imaginary part
        raw[raw.index(struct.pack("<III", 6, 8, 6)) + 9] = 8
    elif fault == "shape":
        raw[raw.index(struct.pack("<IIII", 5, 8, *DATA.shape)) + 4] = 3
    else:
        raw[-1] ^= 1
    path.write_bytes(raw)
    monkeypatch.setattr("scipy.io.matlab._mio.mat_reader_factory", None)
    with pytest.raises(ValueError, match="damaged, in the variable that starts at byte 128"):
        read_recording(path)


def test_a_compressed_variable_needs_no_end_mark_but_must_be_whole(tmp_path):
    """Some of MATLAB's own files have none."""
    scipy.io.savemat(path := tmp_path / "a.mat", {"data": DATA})
    header, variable = path.read_bytes()[:128], path.read_bytes()[128:]

    def read_packed(content):
        packer = zlib.compressobj()
        packed = packer.compress(content) + packer.flush(zlib.Z_SYNC_FLUSH)
        path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
        return read_recording(path, 250)

    assert_right(read_packed(variable), ())
    no_axes = variable.replace(struct.pack("<II", 5, 8), struct.pack("<II", 5, 3), 1)
    for damaged in (variable[:4], variable[:-8], no_axes):
        with pytest.raises(ValueError, match="damaged, in the variable that starts at byte 128"):
            read_packed(damaged)


def test_every_kind_of_sound_variable_passes_that_check(read):
    others = {"z": [1j, 2], "sparse": scipy.sparse.eye(3) * 1j, "none": [], "text": "µV"}
    assert_right(read({"eeg": DATA, "fs": 250, "more": others, "cells": cells(["", 1])}), ())
