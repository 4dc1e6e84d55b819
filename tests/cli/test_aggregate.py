"""`xtvd fill --aggregate` gives what `Model.aggregate` gives."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtvd


@pytest.mark.parametrize("limit", ["1GB", "1B"])
def test_it_writes_the_aggregate_from_a_fit_or_a_saved_model(run, record, limit):
    flags = "--aggregate MS --how tas=max --min-observed .7 --quantiles .1 .9 --seed 2"
    with dask.config.set({"xtvd.load-limit": limit}):
        done = run(f"fill in.nc -o out.nc QUICK --save-model model.nc {flags}")
        assert (done.status, "tas: the maximum of each period" in done.out) == (0, True)
        for name in ("out.csv", "out.zarr"):
            assert run(f"fill in.nc -o {name} --model model.nc {flags}").status == 0
    expected = xtvd.load("model.nc").aggregate(record, "MS", "max", (0.1, 0.9), 0.7, seed=2)
    for written in (xr.load_dataset("out.nc"), xr.open_zarr("out.zarr")):
        for name in expected.data_vars:
            np.testing.assert_allclose(written[name], expected[name])
        assert (written[written.time.bounds].values == expected.time_bnds.values).all()
    table = pd.read_csv("out.csv")
    np.testing.assert_allclose(table["tas_quantile_0.9"], expected.tas_quantile[1].values.ravel())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--aggregate MS --members 5", "cannot be used with --members"),
        ("--aggregate MS --signal --report r.html", "cannot be used with --signal, --report"),
        ("--how max", "--how can only be used with --aggregate"),
        ("--aggregate MS --how median", "--how must be one of"),
        ("--aggregate MS --how pr=sum", "--how names 'pr'"),
        ("--aggregate monthly", "not a frequency"),
        ("--aggregate h", "shorter than the steps"),
    ],
)
def test_bad_flags_are_refused_before_the_fit(run, flags, message):
    done = run(f"fill in.nc -o out.nc --save-model model.nc {flags}")
    assert (done.status, message in done.err) == (1, True)
    assert [path.name for path in Path().iterdir()] == ["in.nc"]
