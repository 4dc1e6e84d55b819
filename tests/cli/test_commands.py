"""Each command gives what the same call gives in Python."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtvd
from xtvd._cli import commands, files
from xtvd._cli.arguments import FILL, FIT, parse
from xtvd._model import inputs
from xtvd._pipeline import applying
from xtvd._pipeline.options import FillOptions, FitOptions

QUICK = {"dynamics": "constant", "n_states": 2, "neighbours": 0, "tol": 0.01}


def _names():
    return sorted(path.name for path in Path().iterdir())


def test_every_option_is_a_flag():
    assert set(FIT) >= set(FitOptions.names())
    assert set(FILL) >= set(FillOptions.names())


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {}),
        ("--variables tas,pr ps --variables 7", {"variables": ["tas", "pr", "ps", "7"]}),
        ("--bounds -1e3,none", {"bounds": [-1000, None]}),
        ("--bounds pr=0,none rh=0 100", {"bounds": {"pr": [0, None], "rh": [0, 100]}}),
        ("--bounds pr=none,rh=auto", {"bounds": {"pr": None, "rh": "auto"}}),
        ("--transform pr=cbrt,wind=none", {"transform": {"pr": "cbrt", "wind": None}}),
        ("--bounds -5 100", {"bounds": [-5, 100]}),
        ("--bounds none --seasonal auto", {"bounds": None, "seasonal": "auto"}),
        ("--seasonal 24 --quantiles .05,.95", {"seasonal": [24], "quantiles": [0.05, 0.95]}),
        ("--no-extrapolate --joint", {"extrapolate": False, "joint": True}),
        ("--max-gap 10D --regions country", {"max_gap": "10D", "regions": "country"}),
        ("--max-gap 3 --regions 4", {"max_gap": 3, "regions": 4}),
    ],
)
def test_only_the_typed_flags_are_passed_on(flags, expected):
    given = {"inputs": ["a", "b"], "output": "c"} | expected
    assert parse(["fill", "a", "b", "-o", "c", *flags.split()]) == ("fill", given)


def test_version_and_help(run):
    assert run("--version").out == f"xtvd {xtvd.__version__}\n"
    for command in ("fill", "validate", "report", "demo"):
        assert run(f"{command} --help").out.startswith(f"usage: xtvd {command} ")


def test_fill_writes_what_python_gives(run, record):
    result = run("fill in.nc -o out.nc QUICK --max-gap 10D --signal --quantiles 0.1 0.9")
    expected = record.tvd.reconstruct(**QUICK, max_gap="10D", signal=True, quantiles=[0.1, 0.9])
    xr.testing.assert_equal(xr.load_dataset("out.nc"), expected)
    assert (result.status, result.err) == (0, "")
    assert f"filled {int((expected.tas_flag == 1).sum())} (" in result.out
    assert "; converged" in result.out
    assert expected.tas.attrs["xtvd_check"] in result.out
    assert result.out.endswith(f"Wrote {Path('out.nc').absolute()}\n")


def test_notices_are_plain_lines_and_quiet_drops_them(run, record):
    record.where(record.station != "F").to_netcdf("empty.nc")
    (notice,) = run("fill empty.nc -o out.nc QUICK").err.splitlines()
    assert notice.startswith("xtvd: notice: 'tas' has no value at 1 station")
    assert vars(run("fill empty.nc -o out.nc QUICK -q")) == {"status": 0, "out": "", "err": ""}


@pytest.mark.parametrize(
    ("source", "output"), [("in.nc", "out.zarr"), ("in.nc", "out.csv"), ("in.csv", "out.nc")]
)
def test_a_large_input_is_streamed_and_filled_once(run, record, monkeypatch, source, output):
    record.tas.to_pandas().to_csv("in.csv")
    expected = record.tvd.reconstruct(**QUICK).tas
    chunks, windows, fill, read = [], [], applying.fill_window, inputs.read_for_fit

    def counting(task, index, *others):
        windows.append(index)
        return fill(task, index, *others)

    def watching(ds, options):
        chunks.append(ds.tas.chunks)
        return read(ds, options)

    monkeypatch.setattr(applying, "fill_window", counting)
    monkeypatch.setattr(inputs, "read_for_fit", watching)
    monkeypatch.setattr(files, "_CHUNK_CELLS", 6 * 40)
    with dask.config.set({"xtvd.load-limit": 100}):
        assert run(f"fill {source} -o {output} --variables tas QUICK").status == 0
    assert chunks == [((40,) * 5, (6,))]
    assert windows == [0]
    if output == "out.csv":
        found = pd.read_csv(output).pivot(index="time", columns="station", values="tas")
    else:
        found = xr.load_dataset(output).tas
    np.testing.assert_allclose(found, expected, atol=0.01)
    assert _names() == sorted(["in.csv", "in.nc", output])


def test_members_keep_to_the_limits_of_a_fill(run):
    assert run("fill in.nc -o m.nc QUICK --members 2 --max-gap 10").status == 0
    members = xr.load_dataset("m.nc")
    assert members.tas[:, 50:70, 2].isnull().all()
    assert (members.tas.isnull() == (members.tas_flag == 3)).all()


def test_a_saved_model_fills_and_draws_members(run, record):
    run("fill in.nc -o first.nc QUICK --save-model model.nc")
    model, later = xtvd.load("model.nc"), record.isel(time=slice(40, None))
    later.to_netcdf("later.nc")
    later.tas.to_pandas().to_csv("later.csv")
    for source in ("later.nc", "later.csv"):
        assert run(f"fill {source} -o out.nc --model model.nc").status == 0
        np.testing.assert_allclose(xr.load_dataset("out.nc").tas, model.reconstruct(later).tas)
    assert "3 members" in run("fill in.nc -o m.nc --model model.nc --members 3 --seed 5").out
    xr.testing.assert_equal(xr.load_dataset("m.nc"), model.sample(record, 3, seed=5))


def test_validate_and_report(run, record):
    result = run("validate in.nc -o scores.nc QUICK")
    expected = record.tvd.cross_validate(**QUICK)
    xr.testing.assert_equal(xr.load_dataset("scores.nc"), expected)
    row = next(line.split() for line in result.out.splitlines() if "scattered" in line)
    assert float(row[3]) == pytest.approx(expected.rmse.values[0, 0, 0], abs=0.001)

    record.drop_vars(["lon", "lat"]).to_netcdf("nowhere.nc")  # maps are slow, and tested elsewhere
    run("fill nowhere.nc -o out.nc QUICK --report first.html")
    assert run("report out.nc -o second.html --validation scores.nc").status == 0
    assert f"<td>{row[3]}</td>" not in Path("first.html").read_text("utf-8")
    assert f"<td>{row[3]}</td>" in Path("second.html").read_text("utf-8")


def test_the_demo_overwrites_nothing(run, monkeypatch):
    small = xtvd.open_sample("colorado").isel(time=slice(-60, None), station=slice(8))
    monkeypatch.setattr(commands, "open_sample", lambda name: small)
    Path("xtvd-demo.nc").write_text("mine")
    assert run("demo").out.endswith("xtvd-demo-2.nc\n")
    assert run("demo -o xtvd-demo.nc").status == 1
    assert Path("xtvd-demo.nc").read_text() == "mine"
    assert xr.load_dataset("xtvd-demo-2.nc").tasmax.count() > small.tasmax.count()
