"""``rpt stream --board``, on the two boards of BrainFlow that need no device and no network."""

import json
import sys

import numpy as np
import pytest

from rptlib.cli import main
from rptlib.live.sources import open_eeg
from rptlib.simulate import eeg_recording


def stream(capsys, line):
    code = main(f"stream --freqs 13 17 21 --max-delay 60 {line}".split())
    out, err = capsys.readouterr()
    return code, [json.loads(each) for each in out.splitlines()], err


def cyton_file(path, eeg, stamps):
    """Write BrainFlow's own format: a Cyton has 24 columns, with EEG in 1 to 8 and time in 22."""
    table = np.zeros((len(stamps), 24))
    table[:, 0], table[:, 1:9], table[:, 22] = np.arange(len(stamps)) % 256, eeg.T, stamps
    np.savetxt(path, table, fmt="%.6f", delimiter="\t")
    return f"--board playback --board-option master_board=cyton --board-option file={path}"


@pytest.mark.slow
def test_the_synthetic_board_gives_named_channels_on_the_local_clock():
    eeg = open_eeg(board="SYNTHETIC_BOARD", channels=["Oz", "2"], say=print)
    try:
        before = eeg.now()
        data, times = eeg.read(30)
    finally:
        eeg.close()
    assert (eeg.ch_names, eeg.sfreq, data.shape) == (["Oz", "C3"], 250, (2, len(times)))
    assert before - 30 < times[-1] + eeg.offset <= eeg.now() + 0.001


@pytest.mark.slow
def test_the_synthetic_board_gets_ready(capsys):
    line = "--board synthetic --rest 1 --length 0.5 --duration 3 --jitter 5 --all"
    code, lines, err = stream(capsys, line)
    assert code == 0, err
    assert "reading 'synthetic' at 250 Hz: Fz, C3" in err
    assert lines[0]["state"] == "ready"
    assert {"scores" in line for line in lines[1:]} == {True}


@pytest.mark.slow
def test_a_played_back_cyton_names_the_target(tmp_path, capsys):
    eeg, _ = eeg_recording([13, 17, 21], 250, [1], rest=3, duration=4, amplitude=5, seed=0)
    board = cyton_file(tmp_path / "cyton.csv", eeg, 1.6e9 + np.arange(eeg.shape[1]) // 120 * 0.48)
    code, lines, err = stream(capsys, f"{board} --rest 3 --length 1 --duration 6")
    assert code == 0, err
    assert [line["state"] for line in lines[:2]] == ["ready", "target"]
    assert {line["freq"] for line in lines[1:]} == {17}


@pytest.mark.slow
def test_a_board_with_no_signal_does_not_exit_0(tmp_path, capsys):
    board = cyton_file(tmp_path / "cyton.csv", np.zeros((8, 500)), 1.6e9 + np.arange(500) / 250)
    code, _, err = stream(capsys, f"{board} --rest 1 --duration 1.5")
    assert code == 1
    assert "gave nothing usable: every channel is flat or missing. Check that" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--board sinthetic", "did you mean synthetic"),
        ("--board playback", "master_board=cyton"),
        ("--board playback --board-option file=absent.csv", "'absent.csv', which is not a file"),
        ("--board playback --board-option master_board=synthetic", "file=PATH"),
        ("--board synthetic --board-option port=1", "no board option 'port'"),
        ("--board synthetic --board-option timeout=soon", "whole number"),
        ("--board synthetic --channels O9", "there is no 'O9'"),
    ],
)
def test_a_refusal_names_its_cause(capsys, line, message):
    code, lines, err = stream(capsys, line)
    assert (code, lines) == (1, [])
    assert message in err


def test_without_brainflow_the_error_says_what_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    monkeypatch.delitem(sys.modules, "rptlib.live._board", raising=False)
    assert "pip install brainflow" in stream(capsys, "--board synthetic")[2]
