"""`xtvd homogenize`, and the report of what it wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_problems import sound_network, with_break

from xtvd._plots.variable import PlottedVariable
from xtvd._report.breaks import break_rows, decadal_trends

QUICK = {"dynamics": "constant", "n_states": 2, "neighbours": 0, "tol": 0.01}


@pytest.fixture
def moved(run):
    ds = with_break(sound_network(years=20), 2, "1980-01-01", 1.0)
    ds = ds.assign_coords(lon=("station", np.arange(8.0)), lat=("station", 50 + np.arange(8.0) % 3))
    ds = ds.assign_coords(name=("station", [f"<b>{n}" for n in range(8)]))
    ds.to_netcdf("moved.nc")
    Path("moves.csv").write_text("station,date\n002,1980-01-01\n")
    return ds


def test_it_writes_what_python_gives_with_the_breaks_and_a_report(run, moved):
    done = run(
        "homogenize moved.nc -o out.nc --known moves.csv --breaks b.csv --report r.html QUICK"
    )
    assert done.status == 0
    assert "adjusted 120 (" in done.out
    assert "Found 1 break with" in done.out
    out = xr.load_dataset("out.nc")
    xr.testing.assert_allclose(out, moved.tvd.homogenize("moves.csv", **QUICK))
    (row,) = (
        pd.read_csv("b.csv", dtype={"break_station": str}).query("probability > 0.5").itertuples()
    )
    assert (row.break_station, row.date) == ("002", "1980-01-01")
    page = Path("r.html").read_text()
    assert '<td class="text">&lt;b&gt;2 (002)</td><td>1980-01-01</td>' in page
    assert "Trends before the adjustment" in page

    yearly = [ds.tas.coarsen(time=12).mean().values for ds in (moved, out)]
    expected = [10 * np.polyfit(np.arange(20), values, 1)[0] for values in yearly]
    np.testing.assert_allclose(decadal_trends(PlottedVariable.of(out)), expected, atol=1e-6)
    for part in (out.isel(station=[0, 1]), out.sel(time=slice("1985", None))):
        assert not [one for one in break_rows(PlottedVariable.of(part)) if one.probability > 0.5]


def test_members(run, moved):
    assert run("homogenize moved.nc -o out.zarr --members 3 QUICK").status == 0
    assert xr.open_zarr("out.zarr").tas.shape == (3, 240, 8)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--known absent.csv", "no file absent.csv"),
        ("--known moves.csv --breaks moves.csv", "input"),
    ],
)
def test_a_refusal_leaves_no_file(run, moved, flags, message):
    done = run(f"homogenize moved.nc -o out.nc {flags}")
    assert (done.status, Path("out.nc").exists()) == (1, False)
    assert message in done.err
