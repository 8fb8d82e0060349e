"""The loops behind ``rpt stream`` and ``rpt replay``, on stand-ins that open no socket."""

import signal
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rptlib import FractionalRPTDetector
from rptlib.cli import main
from rptlib.io import Recording
from rptlib.live import StreamDecoder, TrialDecoder
from rptlib.live.listen import listen
from rptlib.live.playback import play
from rptlib.live.sources import Markers


class Source:
    """Give each sample when a shared, simulated clock reaches its time of arrival."""

    name, connected = "amp", True

    def __init__(self, clock, samples, times, arrivals, offset=0.0):
        self.clock, self.offset, self.sent = clock, offset, 0
        self.samples, self.times, self.arrivals = samples, times, arrivals

    def pull(self, wait):
        self.clock.time += wait
        due = slice(self.sent, np.searchsorted(self.arrivals, self.clock.time))
        self.sent = due.stop
        return self.samples[due], self.times[due]


@pytest.fixture
def rig(demo):
    clock, said, times = SimpleNamespace(time=0.0), [], np.arange(4000) / 250
    detector = FractionalRPTDetector(demo.freqs, 250).fit(noise=demo.eeg[:, :1500])
    eeg = Source(clock, demo.eeg[:, :4000].T.tolist(), times, times.copy())

    def run(decoder, **settings):
        settings = {"n_samples": 4000, "timeout": 8, "max_delay": 2} | settings
        given = listen(decoder, eeg, range(4), say=said.append, now=lambda: clock.time, **settings)
        return list(given)

    return SimpleNamespace(clock=clock, said=said, detector=detector, eeg=eeg, run=run)


def test_a_stall_is_reported_and_stale_commands_are_withheld(rig):
    rig.eeg.arrivals[1500:3000] = 12
    decisions = rig.run(StreamDecoder(rig.detector))
    assert rig.said == ["the stream 'amp' has stalled; waiting", "the stream 'amp' has resumed"]
    assert any("s late" in each.reason for each in decisions if each.reason)
    assert min(each.time for each in decisions if each.state == "target") > 10


@pytest.mark.parametrize(("connected", "words"), [(True, "sent nothing"), (False, "been gone")])
def test_a_long_silence_is_an_error(rig, connected, words):
    rig.eeg.connected = connected
    with pytest.raises(ConnectionError, match=f"'amp' has {words} for 8 s"):
        rig.run(StreamDecoder(rig.detector, step=2), n_samples=np.inf)
    assert rig.clock.time == pytest.approx(24, abs=0.3)


def test_markers_from_another_clock_are_filtered_and_aligned(rig, demo):
    rig.eeg.times, rig.eeg.offset = rig.eeg.times + 500, -500
    onsets = np.array([6.0, 6.5, 11.0])
    markers = Source(rig.clock, [[1.0], ["end"], ["2"]], onsets - 70, onsets, offset=70)
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers, start_on=["1", "2"])
    assert [(d.state, d.onset, d.label) for d in decisions] == [("target", 6, 2), ("target", 11, 0)]
    assert 7 < decisions[0].time < 9


def test_a_source_with_its_own_clock_is_not_taken_for_late(rig):
    rig.eeg.times = rig.eeg.times - 1000
    assert any(each.state == "target" for each in rig.run(StreamDecoder(rig.detector)))


def test_playback_keeps_time_and_shows_a_break_as_a_gap():
    X = np.arange(400.0).reshape(2, 2, 100)
    clock, chunks, marks = SimpleNamespace(time=50.0), [], []

    def sleep(seconds):
        clock.time += seconds

    play(
        Recording.from_trials(X, ["a", "b"], 100),
        SimpleNamespace(push_chunk=lambda *sent: chunks.append(sent)),
        SimpleNamespace(push_sample=lambda *sent: marks.append(sent)),
        2,
        lambda: clock.time,
        sleep,
    )
    data, times = (np.concatenate(part) for part in zip(*chunks, strict=True))
    np.testing.assert_array_equal(data.T, np.hstack(X))
    np.testing.assert_allclose(times, np.r_[5000:5100, 5150:5250] / 100)
    assert marks == [(["a"], 50.0), (["b"], 51.5)]
    assert clock.time == pytest.approx(50 + 2.5 / 2, abs=0.03)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("stream --freqs 13 17", 1, "pip install pylsl"),
        ("replay demo.csv", 1, "pip install pylsl"),
        ("replay demo.csv --speed 0.5", 2, "not from 1 to 20"),
        ("stream --freqs 13 17 --phases 0 1", 2, "--phases needs --trials"),
        ("stream --freqs 13 17 --trials m --phases 0", 2, "one value for each"),
        ("stream --freqs 13 17 --trials m --agree 2", 2, "--agree does not go with --trials"),
        ("stream --freqs 13 17 --trials m --length 1 --level 0.1", 2, "fixed --length"),
        ("stream --freqs 13 17 --trials m --profile me.rpt", 2, "--profile needs --phases"),
        ("stream --freqs 13 40 --refresh 60", 1, "cannot flicker at 40 Hz"),
        ("stream --freqs 13 13", 1, "repeated"),
        ("stream --freqs 13 17 --board synthetic --name amp", 2, "not both"),
        ("stream --freqs 13 17 --board-option timeout=3", 2, "needs --board"),
        ("stream --freqs 13 17 --board synthetic --board-option COM3", 2, "not KEY=VALUE"),
        ("stream --freqs 13 17 --alpha 5", 1, "alpha must lie"),
    ],
)
def test_one_line_errors_without_pylsl(monkeypatch, capsys, line, code, message):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    monkeypatch.delitem(sys.modules, "rptlib.live.lsl", raising=False)
    monkeypatch.delattr("rptlib.live.lsl", raising=False)
    assert main(line.split()) == code
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_bursts_of_a_second_are_no_stall(rig):
    rig.eeg.arrivals = rig.eeg.times = np.floor(rig.eeg.times) + 1
    decisions = rig.run(StreamDecoder(rig.detector))
    assert rig.said == []
    assert {each.state for each in decisions} == {"rest", "unsure", "target"}


@pytest.mark.parametrize("unix", ["eeg", "markers"])
def test_markers_and_eeg_on_different_clocks_are_told_of_and_matched(rig, monkeypatch, unix):
    monkeypatch.setattr("time.time", lambda: rig.clock.time + 1.7e9)
    onsets = np.array([6.0, 11.0])
    markers = Source(rig.clock, [[1], [2]], onsets + 1.7e9 * (unix == "markers"), onsets)
    rig.eeg.times = rig.eeg.times + 1.7e9 * (unix == "eeg")
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers)
    assert len(rig.said) == 1
    assert "different clocks, 1.7e+09 s apart" in rig.said[0]
    assert [(d.state, d.label) for d in decisions] == [("target", 2), ("target", 0)]
    np.testing.assert_allclose([d.onset % 1.7e9 for d in decisions], onsets, atol=1e-4)


@pytest.mark.parametrize("burst", [1, 125])
def test_a_regular_marker_stream_marks_where_its_value_rises(rig, burst):
    values = np.zeros((4000, 2))
    values[1500:1510, 1], values[2750, 1], values[:, 0] = 3, 1, np.arange(4000)
    stamps = (np.arange(4000) // burst * burst + burst - 1) / 250
    markers = Markers(Source(rig.clock, values.tolist(), stamps, stamps), 1, 250)
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers)
    assert [(d.onset, d.label) for d in decisions] == [(6, 2), (11, 0)]


def test_a_stream_that_never_gets_ready_is_an_error_with_a_cure(rig):
    for sample in rig.eeg.samples[::100]:
        sample[2] = np.nan
    decoder = StreamDecoder(FractionalRPTDetector([13, 17], 250), rest=4, ch_names="ABCD")
    with pytest.raises(ValueError, match=r"too little clean rest.*missing values on C\. Refit"):
        rig.run(decoder, n_samples=np.inf)


def test_a_stream_that_goes_bad_for_good_is_told_of_and_is_an_error(rig):
    rig.eeg.samples[750:] = [[0.0] * 4] * 3250
    with pytest.raises(ValueError, match=r"unusable at its end: every channel is flat.*ground"):
        rig.run(StreamDecoder(rig.detector))
    assert len(rig.said) == 1
    assert "has been unusable for 10 s" in rig.said[0]


def test_a_stream_that_ends_during_rest_is_an_error(rig):
    with pytest.raises(ValueError, match="ended before its rest did"):
        rig.run(StreamDecoder(FractionalRPTDetector([13, 17], 250)), n_samples=1000)


def test_a_stream_that_ends_in_spoilt_rest_says_how_much_was_clean(rig):
    rig.eeg.samples[100][2] = np.nan
    decoder = StreamDecoder(FractionalRPTDetector([13, 17], 250), ch_names="ABCD")
    with pytest.raises(ValueError, match=r"during rest, with only 5 s clean: missing values on C"):
        rig.run(decoder, n_samples=2000)


def test_faults_with_clean_rest_between_them_are_no_reason_to_stop(rig):
    for at in (100, 3000):
        rig.eeg.samples[at][2] = np.nan
    decisions = rig.run(StreamDecoder(FractionalRPTDetector([13, 17], 250)))
    assert [each.state for each in decisions] == ["unusable", "unusable", "ready"]
    assert rig.said == ["the stream 'amp' ended before a window was full; read more of it"]


def test_a_marker_that_waited_for_the_eeg_does_not_set_the_clock(rig):
    arrivals = np.array([-4.0, 6.0, 11.0])
    markers = Source(rig.clock, [[1], [1], [2]], arrivals + 9000, arrivals)
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers)
    assert [each.label for each in decisions] == [2, 0]
    np.testing.assert_allclose([each.onset for each in decisions], [6, 11], atol=0.11)


def test_a_marker_stream_that_states_a_rate_and_sends_only_events_loses_none(rig):
    onsets = np.array([6.0, 11.0])
    markers = Markers(Source(rig.clock, [["go"], ["go"]], onsets, onsets), 0, 100)
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers)
    assert [(d.onset, d.label) for d in decisions] == [(6, 2), (11, 0)]


def test_a_volley_of_events_does_not_make_a_marker_stream_regular(rig):
    stamps = np.r_[1 + 1e-4 * np.arange(8), 6, 11]
    values = [[f"setting {at}"] for at in range(8)] + [["go"], ["go"]]
    markers = Markers(Source(rig.clock, values, stamps, stamps), 0, 100)
    decisions = rig.run(TrialDecoder(rig.detector), markers=markers, start_on=["go"])
    assert [(d.onset, d.label) for d in decisions] == [(6, 2), (11, 0)]


def test_ctrl_c_waits_until_the_detector_has_learned(rig):
    steps = []

    class Interrupted(FractionalRPTDetector):
        def partial_fit(self, X, y=None):
            signal.raise_signal(signal.SIGINT)
            steps.append("learned")

    onsets = np.array([6.0, 11.0])
    decoder = TrialDecoder(Interrupted([13, 17, 21], 250), rest=4)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rig.run(decoder, markers=Source(rig.clock, [[1], [2]], onsets, onsets))
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["learned"]
