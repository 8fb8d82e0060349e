"""Text as particular programs write it."""

import numpy as np
import pandas as pd
import pytest

from rptlib import read_recording
from rptlib.io import Event

pytestmark = pytest.mark.filterwarnings("error")
DATA = np.random.default_rng(0).normal(0, 90, (2, 1024)).round(2)
CODES = {256: 1, 640: 2}
EVENTS = (Event(2, "1"), Event(5, "2"))


@pytest.fixture
def read(tmp_path):
    def read(header, row, events=None, **options):
        lines = [row(n, a, b) for n, (a, b) in enumerate(DATA.T.tolist())]
        (tmp_path / "a.csv").write_text("\n".join([header, *lines, ""]))
        if events:
            options["event_file"] = tmp_path / "e.csv"
            options["event_file"].write_text(events)
        return read_recording(tmp_path / "a.csv", **options)

    return read


def assert_right(recording, names=("O1", "O2"), events=EVENTS):
    assert (recording.sfreq, recording.ch_names, recording.events) == (128, list(names), events)
    np.testing.assert_array_equal(recording.data, DATA)


def test_openvibe_1(read):
    recording = read(
        "Time (s);O1;O2;Sampling Rate",
        lambda n, a, b: f"{n / 128:.6f};{a};{b};{'' if n else 128}",
        "Time (s);Identifier;Duration\n2.000000;1;0.000000\n5.000000;2;0.000000\n",
    )
    assert_right(recording)
    assert "rate: 128 Hz, from the header" in recording.notes


def test_openvibe_2_joins_events_and_dates_each(read):
    cells = {256: "33025:32779,2.0:2.5,0:1.5", 257: "12:34,2.0078125:3,0:0", 258: "7,2.25,0",
             259: "7,2.75,0"}  # fmt: skip
    recording = read(
        "Time:128Hz,Epoch,O1,O2,Event Id,Event Date,Event Duration",
        lambda n, a, b: f"{n / 128:.7f},{n // 32},{a},{b},{cells.get(n, ',,')}",
    )
    expected = [(2, "33025"), (257 / 128, "12"), (2.25, "7"), (2.5, "32779", 1.5), (2.75, "7")]
    assert_right(recording, events=(*(Event(*each) for each in expected), Event(3, "34")))


@pytest.mark.parametrize(("header", "row"), [
    ("O1 O2", "{} {} {}"), ('"O1" "O2"', '"{}" {} {}'), ("O1,O2", "{},{},{}"),
    ('"","O1","O2"', '"{}",{},{}'), ("O1\tO2", "{}\t{}\t{}"),
])  # fmt: skip
def test_the_row_names_of_r(read, header, row):
    events = "Start Stop Target\n1 257 385 1\n2 641 769 2\n"
    recording = read(header, lambda n, a, b: row.format(n + 1, a, b), events, sfreq=128)
    assert_right(recording, events=(Event(2, "1", 1), Event(5, "2", 1)))


def test_whole_onsets_that_only_fit_as_milliseconds_are_taken_so_with_a_warning(read):
    with pytest.warns(UserWarning, match="taken as milliseconds"):
        assert_right(read("O1,O2", "{1},{2}".format, "time,code\n2000,1\n5000,2\n", sfreq=128))


@pytest.mark.parametrize("name", ["", ",Marker0"])
@pytest.mark.parametrize("first", [0, 12, 256, 380, 600])
def test_the_marker_column_that_muse_lsl_adds_late(read, name, first):
    recording = read(
        "timestamps,TP9,Right AUX" + name,
        lambda n, a, b: f"{1.7e9 + n / 128:.3f},{a},{b}" + f",{CODES.get(n, 0)}" * (n >= first),
    )
    assert_right(recording, ["TP9", "Right AUX"], EVENTS[first > 256 :])


@pytest.mark.parametrize("first", [0, 12, 600])
def test_a_further_signal_with_no_name_is_refused_at_its_true_line(read, first):
    def row(n, a, b):
        return f"{n / 128},{a}" + f",{b}" * (n >= first)

    with pytest.raises(
        ValueError, match=f"names 2 columns, but line {first + 2} has 3 values. Name"
    ):
        read("time,O1", row)
    if not first:
        assert_right(read("time,O1,O2", row), events=())
        assert_right(read("#time,O1", row), ["Ch2", "Ch3"], ())


def test_the_older_exports_of_emotiv(read):
    header = (
        "title:a, recorded:01.01.20 10.00.00, sampling:128, subject:s, labels:COUNTER "
        "INTERPOLATED O1 O2 RAW_CQ GYROX MARKER SYNC TIME_STAMP_s TIME_STAMP_ms CQ_O1, chan:11"
    )
    assert_right(read(header, lambda n, a, b: (
        f"{n % 129},0,{a},{b},{n * 7 % 99},{n * 5 % 9},{CODES.get(n, 0)},0,{n // 128},"
        f"{n % 128 * 1000 // 128},4"
    )))  # fmt: skip


def test_emotivpro(read):
    header = (
        "title:a, start timestamp:1.7e9, sampling rate:eeg_128;mot_32, samples:9\nTimestamp,"
        "EEG.Counter,EEG.O1,EEG.O2,EEG.RawCq,EEG.FwClockTime,MarkerIndex,MarkerValueInt,POW.O1.Theta"
    )
    recording = read(header, lambda n, a, b: (
        f"{1.7e9 + n / 128:.6f},{n % 128},{a},{b},{n * 7 % 99},{n * 5 % 9},"
        f"{'9' * (n in CODES)},{CODES.get(n, '')},{'' if n % 16 else a}"
    ), channels=["o1", "O2"])  # fmt: skip
    assert_right(recording, ["EEG.O1", "EEG.O2"])
    assert "rate: 128 Hz, from the header" in recording.notes


def test_dsi_streamer(read):
    header = "# Sample_Frequency_(Hz) =,128\nTime,O1,O2,CM,X1:LEOG,Trigger,Time_Offset,ADC_Sequence"
    recording = read(
        header, lambda n, a, b: f"{n / 128:.4f},{a},{b},{b},{a},{CODES.get(n, 0)},0,{n % 256}"
    )
    assert_right(recording)
    assert "rate: 128 Hz, from the header" in recording.notes


def test_bci2000_whose_clock_wraps(read):
    header = "O1 O2 Running SourceTime StimulusTime StimulusType StimulusCode"
    assert_right(read(header, lambda n, a, b: (
        f"{a} {b} 1 {(62_000 + n // 16 * 125) % 2**16} {(62_009 + n // 16 * 125) % 2**16} "
        f"{n // 300 % 2} {CODES.get(n, 0)}"
    )))  # fmt: skip


@pytest.mark.parametrize("header", ["", ",".join(f"ch{k}" for k in range(1, 18))])
def test_the_unicorn_with_no_telling_names(read, header):
    recording = read(header, lambda n, a, b: (
        f"{a},{b}," * 4 + f"{a / 9e3},{1 + b / 9e3},{b / 9e3},{a / 9},{b / 9},{a / 7},80,{n + 9},1"
    ), sfreq=250)  # fmt: skip
    np.testing.assert_array_equal(recording.data, np.tile(DATA, (4, 1)))


def test_brainflow_saved_by_pandas_with_its_row_numbers(read):
    recording = read("," + ",".join(map(str, range(24))), lambda n, a, b: (
        f"{n},{n % 256}," + f"{a},{b}," * 4 + "0," * 13 + f"{1.7e9 + n / 128},{CODES.get(n, 0)}"
    ))  # fmt: skip
    assert recording.events == EVENTS
    np.testing.assert_array_equal(recording.data, np.tile(DATA, (4, 1)))


def test_sparse_columns_are_not_eeg_and_the_named_marker_wins(read):
    def row(n, a, b):
        return f"{n / 128},{a},{b},{'3.5' * (n in CODES)},{CODES.get(n, '')}"

    assert_right(read("time,O1,O2,Color Code,Frequency", row))
    assert read("time,O1,O2,Color,Frequency", row, markers="Color").events[0].label == "3.5"
    with pytest.warns(UserWarning, match="'Oz' has no number on most rows"):
        assert_right(read("time,O1,O2,Oz,Frequency", row))


def test_a_plain_name_finds_a_decorated_one_unless_two_fit(read):
    row = "{0},{1},{2}".format
    recording = read("n,EEG O1-Pz,O2..", row, sfreq=128, channels=["O2", "o1"])
    assert recording.ch_names == ["O2..", "EEG O1-Pz"]
    with pytest.raises(ValueError, match="'O1' may be any of O1-Pz, O1-Cz"):
        read("n,O1-Pz,O1-Cz", row, sfreq=128, channels=["O1"])


@pytest.mark.parametrize("labels", ["13,17", "1.3e+01\n1.7e+01\n", '"label"\n"1" 13\n"2" 17\n'])
def test_trials_in_columns_and_the_advice_that_leads_there(read, labels):
    with pytest.raises(ValueError, match=r"a label for each of the 2 series.*times,trials"):
        read("", "{1},{2}".format, labels, sfreq=128)
    recording = read("", "{1},{2}".format, labels, sfreq=128, axes="times,trials")
    np.testing.assert_array_equal(recording.trials([13, 17], 0, 8).X[:, 0], DATA)
    assert [event.label for event in recording.events] == ["13", "17"]


def test_a_row_with_no_label_is_quoted(read):
    with pytest.raises(ValueError, match="the row '2' has no label under 'label'"):
        read("", "{1},{2}".format, "trial,label\n1,a\n2,\n", sfreq=128, axes="times,trials")


def test_trials_in_rows_take_their_names_as_labels(tmp_path):
    lines = [f"{name},{','.join(map(str, row))}\n" for name, row in zip("ab", DATA, strict=True)]
    (tmp_path / "a.csv").write_text("".join(lines))
    recording = read_recording(tmp_path / "a.csv", 128, axes="trials,times", tmin=-1)
    np.testing.assert_array_equal(recording.trials(["b"], -1, 7).X[0, 0], DATA[1])


@pytest.mark.parametrize("prefix", ["", "V"])
@pytest.mark.parametrize("labels", [None, [13, 17], ["a", "b"]])
def test_the_row_names_of_pandas_and_a_row_of_means_are_no_samples(tmp_path, prefix, labels):
    frame = pd.DataFrame(DATA, labels and pd.Index(labels, name="label")).add_prefix(prefix)
    frame.loc["Mean"] = frame.mean()
    frame.to_csv(path := tmp_path / "a.csv")
    recording = read_recording(path, 128, axes="trials,times")
    np.testing.assert_array_equal(recording.data[0], DATA.ravel())
    assert [event.label for event in recording.events] == [*map(str, labels or ["trial"] * 2)]
    if labels is None:
        np.testing.assert_array_equal(read_recording(path, 128, axes="channels,times").data, DATA)


def test_the_row_numbers_of_pandas_are_no_trial(read):
    recording = read(",a,b", "{},{},{}".format, sfreq=128, axes="times,trials")
    np.testing.assert_array_equal(recording.trials(["a", "b"], 0, 8).X[:, 0], DATA)


def test_unrelated_columns_with_no_names_may_be_trials(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2000, 7))
    np.savetxt(tmp_path / "a.dat", noise)
    with pytest.warns(UserWarning, match="hardly correlate.*times,trials.*times,channels"):
        read_recording(tmp_path / "a.dat", 128)
    assert len(read_recording(tmp_path / "a.dat", 128, axes="times,channels").data) == 7
    np.savetxt(tmp_path / "a.dat", noise[:, 1:] + noise[:, :1])
    assert len(read_recording(tmp_path / "a.dat", 128).data) == 6


def test_epochs_one_below_the_other_have_their_onsets_at_time_zero(read):
    def row(n, a, b):
        return f"{(n % 256 - 64) / 128},{'aaba'[n // 256]},{n // 256},{a},{b}"

    with pytest.warns(UserWarning, match="taken as a break"):
        recording = read("time,condition,epoch,O1,O2", row)
    assert recording.events == tuple(Event(2 * k + 0.5, w, 1.5) for k, w in enumerate("aaba"))


def test_a_column_of_trial_numbers_parts_two_trials_with_one_label(read):
    recording = read(
        "trial,label,O1,O2", lambda n, a, b: f"{n // 256},{'1121'[n // 256]},{a},{b}", sfreq=128
    )
    assert_right(recording, events=tuple(Event(2 * k, w, 2) for k, w in enumerate("1121")))


def test_a_row_for_each_channel_is_not_taken_for_one_fast_channel(read):
    with pytest.raises(ValueError, match="a value of one channel, named in 'channel'"):
        read("time,channel,value", lambda n, a, b: f"{n / 128},O1,{a}\n{n / 128},O2,{b}")
