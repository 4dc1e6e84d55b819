"""A command that fails says one thing, and leaves the folder as it was."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import pytest

from xtvd._pipeline import applying


def _folder():
    return {path.name: path.is_file() and path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required: COMMAND"),
        ("fill in.nc", "required: -o"),
        ("fill --variables tas in.nc -o out.nc", "name the inputs before"),
        ("fill in.nc -o out.nc --states 3", "unrecognized arguments: --states"),
        ("fill in.nc -o out.nc --n-states many", "--n-states must be a whole number"),
        ("fill in.nc -o out.nc --bounds 3", "--bounds must be"),
        ("fill in.nc -o out.nc --max-gap soon", "'soon' is not a length of time"),
        ("fill in.nc -o out.nc --variables pr", "'pr'"),
        ("fill in.nc -o out.nc --replace-outliers", "--robust"),
        ("fill in.nc -o out.nc --workers 0", "number of workers"),
        ("fill absent.nc -o out.nc", "absent.nc"),
        ("fill notes.txt -o out.nc", "notes.txt"),
        ("fill cut.nc -o out.nc", "cut.nc"),
        ("fill in.nc -o in.nc", "would overwrite the input"),
        ("fill in.nc -o out.nc --save-model in.nc", "would overwrite the input"),
        ("fill in.nc -o out.nc --save-model ./out.nc", "two outputs"),
        ("fill in.nc -o out.nc --checkpoint in.nc", "--checkpoint names an input"),
        ("fill in.nc -o out.txt", ".nc, .zarr or .csv"),
        ("fill in.nc -o absent/out.nc", "does not exist"),
        ("fill in.nc -o out.nc --report notes.txt", "End the name in .html"),
        ("fill in.nc -o out.nc --model notes.txt", "notes.txt"),
        ("fill in.nc -o out.nc --model m.nc --joint", "--model cannot be used with --joint"),
        ("fill in.nc -o out.nc --members 2 --signal", "--members cannot be used with --signal"),
        ("fill in.nc -o out.nc --members 0", "at least 1"),
        ("validate in.nc -o scores.csv", "End the name in .nc"),
        ("validate in.nc -o in.nc", "would overwrite the input"),
        ("report in.nc -o page.html", "Nothing here was filled"),
        ("report notes.txt -o page.html", "not a NetCDF file"),
        ("report in.nc -o page.html --validation in.nc", "holds no scores"),
    ],
)
def test_bad_input_is_refused_before_any_fit(run, monkeypatch, line, words):
    monkeypatch.setattr("xtvd._model.model.fit_groups", lambda *_: pytest.fail("It fitted."))
    Path("notes.txt").write_text("Buy a rain gauge.\n")
    Path("cut.nc").write_bytes(Path("in.nc").read_bytes()[:3000])
    before, result = _folder(), run(line)
    (message,) = result.err.splitlines()
    assert message.startswith("xtvd: error: ")
    assert words in message
    assert result.status in (1, 2)
    assert (result.out, _folder()) == ("", before)


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot signal itself")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_writing_keeps_the_older_output(run, monkeypatch, number):
    fill = applying.fill_window

    def interrupted(*arguments):
        assert list(Path().glob(".xtvd-*/out.nc"))
        os.kill(os.getpid(), number)
        return fill(*arguments)

    monkeypatch.setattr(applying, "fill_window", interrupted)
    Path("out.nc").write_text("older")
    # A test run in the background inherits an ignored SIGINT, which the command would respect.
    inherited, before = signal.signal(number, signal.default_int_handler), _folder()
    try:
        with dask.config.set({"xtvd.load-limit": 100}):
            result = run("fill in.nc -o out.nc QUICK")
    finally:
        restored = signal.signal(number, inherited)
    assert restored is signal.default_int_handler
    assert result.status == 128 + number
    assert result.err == "xtvd: error: Interrupted. No file was left half-written.\n"
    assert _folder() == before


def test_the_module_runs_as_a_program(tmp_path):
    command = [sys.executable, "-m", "xtvd", "fill", "absent.nc", "-o", "out.nc"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)


def test_a_numerical_failure_is_one_line(run, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr("xtvd._core.ssm.matrices.Matrices.update", fail)
    result = run("fill in.nc -o out.nc QUICK")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "The fit of 'tas' broke down numerically" in result.err
    assert "--n-states" in result.err
    assert not Path("out.nc").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot signal itself")
def test_a_signal_that_lands_in_a_finaliser_still_stops_the_command(run, monkeypatch):
    class Litter:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def fit(*_):
        Litter()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr("xtvd._model.model.fit_groups", fit)
    result = run("fill in.nc -o out.nc QUICK")
    assert (result.status, result.err.count("\n")) == (128 + signal.SIGTERM, 1)
