"""The process that compiles beside the first fit."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import psutil
import pytest

import xtvd
from xtvd._core import first_start as module
from xtvd._core.first_start import KERNELS, PENDING, first_start

IDLE = "import sys; sys.stdin.read()"


@pytest.fixture
def cold(monkeypatch):
    """Nothing is cached, there are two cores, and the helper only waits."""
    monkeypatch.setattr(module, "_started", False)
    monkeypatch.setattr(module, "is_yet_to_cache", lambda *_: True)
    monkeypatch.setattr(module, "available_cores", lambda: 2)
    monkeypatch.setattr(module, "_SCRIPT", IDLE)


def helpers():
    return [child for child in psutil.Process().children() if runs(child, IDLE)]


def runs(process, script):
    try:
        return script in process.cmdline()
    except psutil.Error:
        return False


def test_the_helper_compiles_for_the_types_that_a_fit_passes():
    ds = xtvd.open_sample("colorado")[["tasmax"]].isel(time=slice(-120, None), station=slice(60))
    with warnings.catch_warnings(action="ignore", category=xtvd.XtvdWarning):
        ds.tvd.fit(dynamics="constant", n_states=3, max_iter=2)
    for name, codes in KERNELS.items():
        home, function = name.rsplit(".", 1)
        kernel = getattr(import_module(home), function)
        used = list(kernel.dispatcher.signatures)
        kernel.compile(codes)
        assert kernel.dispatcher.signatures == used, name


def test_the_job_loads_what_the_helper_compiled(tmp_path):
    script = """
import numpy as np
from xtvd._core import first_start as module
name = "xtvd._core.ssm.chain._add_product"
module.KERNELS, module.available_cores = {name: "d2 d2 d2"}, lambda: 2
change = f"sys.modules['xtvd._core.first_start'].KERNELS = {module.KERNELS}\\ncompile_kernels()"
module._SCRIPT = module._SCRIPT.replace("compile_kernels()", change)
with module.first_start(quiet=False):
    from xtvd._core.ssm.chain import _add_product
    _add_product(np.full((1, 1), 2.0), np.full((1, 1), 3.0), out := np.ones((1, 1)))
stats = _add_product.dispatcher.stats
assert out == 7 and stats.cache_hits and not stats.cache_misses
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_a_cache_that_a_fit_has_filled_is_not_cold(model):
    assert not module.is_yet_to_cache("packed", "_solve")


@pytest.mark.usefixtures("cold")
def test_the_helper_ends_with_a_job_that_fails():
    def job():
        with first_start(quiet=True):
            raise KeyError(len(helpers()))

    with pytest.raises(KeyError, match="1"):
        job()
    assert not helpers()
    assert not PENDING


@pytest.mark.usefixtures("cold")
@pytest.mark.parametrize("python", [sys.executable, "no such program", None])
def test_a_helper_that_fails_holds_nothing_up(monkeypatch, capfd, python):
    monkeypatch.setattr(module, "_SCRIPT", "print('noise'); 1 / 0")
    monkeypatch.setattr(sys, "executable", python)
    with first_start(quiet=False):
        assert all(done.wait(60) for done in PENDING.values())
    assert capfd.readouterr() == ("", "")


@pytest.mark.usefixtures("cold")
def test_no_helper_starts_from_a_thread_such_as_a_workers():
    def job():
        with first_start(quiet=False):
            return helpers()

    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(job).result()


@pytest.mark.usefixtures("cold")
@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_only_a_terminal_is_told_and_only_once(monkeypatch, capsys, terminal, quiet):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    for _ in range(2):
        with first_start(quiet, helped=False):
            assert not helpers()
    assert capsys.readouterr().err.count("happens once") == (terminal and not quiet)
