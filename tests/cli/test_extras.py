"""An install that lacks an extra says which one, and how to get it."""

import subprocess
import sys

import pytest

ABSENT = ["IPython", "jupytext", "nbformat", "tornado"]


def last_error(code, folder):
    hide = f"import sys; sys.modules.update(dict.fromkeys({ABSENT}))\n"
    words = [sys.executable, "-c", hide + code]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr.splitlines()[-1]


def rpt(line):
    return f"from rptlib.cli import main; sys.exit(main({line.split()}))"


@pytest.mark.parametrize("code", [rpt("book"), "from rptlib.book import glue"])
def test_the_book_names_its_extra(tmp_path, code):
    (tmp_path / "_toc.yml").touch()
    said = last_error(code, tmp_path)
    assert "'book' extra" in said
    assert 'pip install -e ".[book]"' in said


def test_outside_the_repository_the_book_asks_for_that_and_not_for_an_install(tmp_path):
    said = last_error(rpt("book"), tmp_path)
    assert "inside a copy" in said
    assert "pip install" not in said


def test_the_speller_names_its_extra(monkeypatch, capsys):
    from rptlib.cli import main

    monkeypatch.setitem(sys.modules, "tornado", None)
    monkeypatch.delitem(sys.modules, "rptlib._common.loopback", raising=False)
    assert main(["speller", "--demo", "--no-browser"]) == 1
    said = capsys.readouterr().err
    assert "'speller' extra" in said
    assert "pip install tornado" in said
