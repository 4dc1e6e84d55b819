"""A small station file in an empty working folder, and a way to run commands on it."""

import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xtvd._cli import main


@pytest.fixture
def record(tmp_path, monkeypatch):
    """The Dataset in ``in.nc``: 200 days at 6 stations, with 10% scattered gaps and a long one."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=200).cumsum()[:, None] + rng.normal(10, 0.3, (200, 6))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[50:70, 2] = np.nan
    coords = {
        "time": pd.date_range("2001", periods=200),
        "station": list("ABCDEF"),
        "lon": ("station", rng.uniform(3, 6, 6)),
        "lat": ("station", rng.uniform(50, 52, 6)),
    }
    ds = xr.Dataset({"tas": (("time", "station"), values, {"units": "degC"})}, coords)
    monkeypatch.chdir(tmp_path)
    ds.to_netcdf("in.nc")
    return ds


@pytest.fixture
def run(record, capsys):
    """Run a command line. ``QUICK`` in it stands for the flags of a small fit."""

    def run(line):
        line = line.replace("QUICK", "--dynamics constant --n-states 2 --neighbours 0 --tol 0.01")
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
