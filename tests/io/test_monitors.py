"""A photodiode is never EEG: by its name in every format, and by its values."""

import mne
import numpy as np
import pytest
import scipy.io
import scipy.signal

from rptlib import read_recording
from rptlib._common.channels import role_of
from rptlib.io import Recording, simulate_recording, write_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
TIMES = np.arange(5000) / 250
NOISE = RNG.normal(0, 10, (3, 5000))
ON = TIMES % 5 < 3
SQUARE = 100 * (np.sin(2 * np.pi * 13 * TIMES) > 0) * ON + RNG.normal(0, 1, 5000)
LIGHTS = {
    "square": SQUARE,
    "by frames": 100 * (np.sin(2 * np.pi * 11.25 * (TIMES * 60 // 1) / 60) > 0) + NOISE[2] / 9,
    "sine": 50 * np.sin(2 * np.pi * 9.3 * TIMES) * ON + NOISE[2] / 5,
    "through a high-pass": scipy.signal.lfilter([1, -1], [1, -0.97], SQUARE),
    "digital": (np.sin(2 * np.pi * 17 * TIMES) > 0) * 1023.0,
}


@pytest.mark.parametrize("name", ["Photic", "EEG Photic-REF", "PhotoSensor", "photo_diode", "PD1",
                                  "Light sensor", "LDR", "Ch8 (diode)", "StimTrak"])  # fmt: skip
def test_names_of_monitors(name):
    assert role_of(name) == "monitor"


@pytest.mark.parametrize("name", ["O1", "Oz flicker", "EEG PO7-Ref", "RAW_TP9", "EXG Channel 0"])
def test_names_of_electrodes(name):
    assert role_of(name) == "eeg"


@pytest.mark.parametrize("file", ["a.csv", "a.edf", "a.vhdr", "a.mat", "a.npz", "trials.npz"])
def test_a_monitor_is_left_out_by_name_in_every_format(tmp_path, file):
    names, path = ["O1", "Photodiode", "O2"], tmp_path / file
    if file == "a.csv":
        write_recording(Recording(NOISE, 250, names), path)
    elif file == "a.mat":
        scipy.io.savemat(path, {"data": NOISE, "fs": 250, "ch_names": np.array(names, object)})
    elif file.endswith("npz"):
        data = NOISE if file == "a.npz" else NOISE.reshape(3, 5, 1000).swapaxes(0, 1)
        np.savez(path, X=data, y=np.arange(5), fs=250, ch_names=names)
    else:
        raw = mne.io.RawArray(NOISE * 1e-6, mne.create_info(names, 250, "eeg"), verbose="error")
        raw.export(path, verbose="error")
    assert read_recording(path).ch_names == ["O1", "O2"]
    with pytest.warns(UserWarning, match="'Photodiode' is named for a sensor of light"):
        assert read_recording(path, channels=names[:2]).ch_names == ["O1", "Photodiode"]


def read(tmp_path, data, **options):
    np.savez(tmp_path / "a.npz", data=data, fs=250, **options.pop("more", {}))
    return read_recording(tmp_path / "a.npz", **options)


@pytest.mark.parametrize("light", LIGHTS)
def test_a_monitor_with_no_name_is_told_by_its_values(tmp_path, light):
    data = np.vstack([NOISE[0], LIGHTS[light], NOISE[1]])
    with pytest.warns(UserWarning, match=r"'Ch2' .*unlike EEG; it is left out, unless.*--channels"):
        recording = read(tmp_path, data)
    np.testing.assert_array_equal(recording.data, NOISE[:2])
    assert "EEG: Ch1, Ch3" in recording.notes
    with pytest.warns(UserWarning, match="'Ch2' .*no result means anything"):
        assert len(read(tmp_path, data, channels=[1, 2, 3]).data) == 3
    assert len(read(tmp_path, data, channels=[1, 3]).data) == 2


def test_a_tone_at_an_electrode_stays_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'Oz' is a pure tone"):
        recording = read(tmp_path, [NOISE[0], LIGHTS["sine"]], more={"ch_names": ["O1", "Oz"]})
    assert recording.ch_names == ["O1", "Oz"]


@pytest.mark.parametrize("mains", [50, 60])
def test_hum_and_a_strong_response_are_no_monitors(tmp_path, mains):
    eeg = simulate_recording(amplitude=10, seed=0).data[:2, :20_000]
    hum = np.sin(2 * np.pi * mains * np.arange(eeg.shape[1]) / 250)
    data = np.vstack([eeg, eeg[0] + 1e4 * hum, eeg[1] + 50 * hum])
    assert len(read(tmp_path, data).data) == 4
