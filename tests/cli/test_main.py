"""What every command shares: errors, exit codes and options with many values."""

import os
import subprocess
import sys

import click
import pytest

from rptlib import __version__
from rptlib.cli import _options, main, rpt

RUN = [sys.executable, "-c", "import sys, rptlib.cli; sys.exit(rptlib.cli.main())"]
COMMANDS = rpt.list_commands(click.Context(rpt))


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"rpt {__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_in_its_help(capsys, name):
    assert main([name, "--help"]) == 0
    assert f"  rpt {name}" in capsys.readouterr().out.partition("\n")[2]


def test_help_loads_no_heavy_library():
    code = (
        "import sys, rptlib.cli as cli\n"
        f"for words in [[], *zip({COMMANDS})]: cli.main([*words, '--help'])\n"
        "sys.exit(str({'numpy', 'scipy', 'pandas', 'mne', 'matplotlib'} & set(sys.modules) or ''))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr.strip() == b""


@pytest.mark.parametrize(
    ("error", "code", "line"),
    [
        (ValueError("two\nlines \x1b[31m"), 1, "rpt: error: two lines ?[31m"),
        (
            PermissionError(13, "Permission denied", "a.csv"),
            1,
            "rpt: error: a.csv: Permission denied",
        ),
        (MemoryError(), 1, "rpt: error: not enough memory"),
        (KeyError("x"), 1, "rpt: error: unexpected KeyError: 'x' (RPTLIB_DEBUG=1"),
        (KeyboardInterrupt(), 130, "rpt: interrupted"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_code(monkeypatch, capsys, error, code, line):
    def fail(*args, **options):
        raise error

    monkeypatch.delenv("RPTLIB_DEBUG", raising=False)
    monkeypatch.setattr("rptlib.io.read_recording", fail)
    assert main(["detect", "a.csv", "--freqs", "13"]) == code
    (said,) = capsys.readouterr().err.splitlines()
    assert said.startswith(line)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("detec", "No such command"),
        ("detect a.csv", "Missing option '--freqs'"),
        ("detect a.csv --freqs --length 2", "'--freqs' requires a value"),
        ("detect a.csv --freqs 13,17", "use spaces between values"),
        ("detect a.csv --freqs 13 -17", "-17 is not a positive number"),
        ("detect a.csv --freqs nan", "nan is not a positive number"),
        ("evaluate a.csv --events 1=30 20", "'20' is not LABEL=HZ"),
        ("evaluate a.csv --events 1=30 1=20", "given twice"),
        ("evaluate a.csv --events 1=30,2=20", "put spaces between the pairs"),
        ("evaluate a.csv --window 2 1", "STOP must come after START"),
        ("evaluate a.csv --report b.csv", "does not end in .html"),
        ("evaluate", "files or --dataset"),
        ("evaluate --dataset kalunga2016 --sfreq 3", "--sfreq is for files"),
    ],
)
def test_a_wrong_command_line_exits_with_2(capsys, words, said):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


@pytest.mark.parametrize(
    "words",
    [
        "a.csv --freqs 13 17.5 --events 1=30 a=b=20 --shift -1",
        "--freqs 13 17.5 a.csv --shift -1 --events 1=30 a=b=20",
        "--freqs=13 17.5 --events 1=30 --events a=b=20 --shift=-1 -- a.csv",
    ],
)
def test_many_values_follow_one_option(words):
    @click.command(cls=_options.Command)
    @click.argument("file")
    @_options.freqs_option()
    @_options.events_option()
    @click.option("--shift", type=float)
    def probe(**given):
        return given

    assert probe.main(words.split(), standalone_mode=False) == {
        "file": "a.csv", "freqs": (13, 17.5), "events": {"1": 30, "a=b": 20}, "shift": -1,
    }  # fmt: skip


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is a POSIX matter")
def test_a_closed_pipe_ends_quietly():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run([*RUN, "--help"], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("name", ["gone.vhdr", "GONE.CSV", "gone.npz", "."])
def test_a_file_that_cannot_be_opened_is_named(capsys, name):
    words = ["--freqs", "13", "17", *["--"] * (name == "."), name]
    assert main(["detect", *words]) == 1
    assert capsys.readouterr().err.startswith(f"rpt: error: {name}: ")


def test_no_summary_of_a_command_is_cut_short(capsys):
    assert main(["--help"]) == 0
    assert "..." not in capsys.readouterr().out.partition("Commands:")[2]
