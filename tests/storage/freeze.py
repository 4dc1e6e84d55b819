"""Writes small models and checkpoints of the present formats into `saved/`, with their fills.

    PYTHONPATH=tests python tests/storage/freeze.py

Run it after raising a format's version. It never replaces a file: those of a released version are
what later versions are tested against. Between them the cases hold every saved class. A case is
written in one version only, so a new version needs a new case that holds what it adds.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from small_problems import network, with_gaps

import xtvd
from xtvd._io import write
from xtvd._pipeline import progress
from xtvd._storage import checkpoint, model_file

SAVED = Path(__file__).with_name("saved")
SMALL = {"n_states": 3, "n_matrices": 2, "neighbours": 2}
SHORT = SMALL | {"restarts": 1, "max_iter": 3, "tol": 0}

# The options of each checkpoint, and the file of the stage at whose writing it is cut short.
CHECKPOINTS = {
    "last_iterations": (
        SHORT | {"dynamics": "varying", "n_states": 2, "neighbours": 0},
        "fit-0.region-0.fit.nc",
    ),
    "choosing_dynamics": (SHORT | {"variables": "tas"}, "fit-0.region-0.start-1.nc"),
    "second_region": (
        SHORT | {"variables": "pr", "dynamics": "constant", "robust": True, "regions": 2},
        "fit-0.region-1.fit.nc",
    ),
    "first_geography": (SHORT | {"dynamics": "constant"}, "fit-0.geography-0.result.nc"),
    "rain_named_rh": (SHORT | {"variables": "RH", "dynamics": "constant"}, "fit-0.region-0.fit.nc"),
    "cube_root": (
        SHORT | {"variables": "pr", "transform": {"pr": "cbrt"}},
        "fit-0.region-0.trial.nc",
    ),
}


def stations(n_steps=120, n_stations=12):
    """Temperature and rain, with gaps."""
    ds = with_gaps(network(n_steps, n_stations))
    ds["pr"] = ((ds.tas - 8).clip(0) ** 2).drop_attrs(deep=False).assign_attrs(units="mm")
    return ds


def cloudy_grid(n_steps=6, size=10):
    rng = np.random.default_rng(0)
    sst, cloud = gaussian_filter(rng.normal(size=(2, n_steps, size, size)), (0, 1, 2, 2))
    values = np.where(cloud < 0.5 * cloud.std(), 18 + sst / sst.std(), np.nan)
    axis = np.arange(size) / 10
    coords = {"time": pd.date_range("2020-05-01", periods=n_steps), "lat": 40 + axis, "lon": axis}
    return xr.Dataset({"sst": (("time", "lat", "lon"), values, {"units": "degC"})}, coords)


def model_cases():
    """The data and the options of each model."""
    ds = stations()
    guided = ds.assign_coords(
        index=("time", np.sin(np.arange(120))), guide=network(120, 12, seed=2).tas.variable
    )
    # A station with a short record borrows from the others.
    with_short_record = ds.where((ds.station != "s03") | (ds.time < ds.time[6]))
    monthly = stations(60, 5)[["tas"]].assign_coords(
        time=pd.date_range("2001", periods=60, freq="MS")
    )
    guide = network(120, 1, seed=2).tas.isel(station=0, drop=True).rename("reanalysis")
    rain = {"variables": "pr", "robust": True, "covariates": ["index", "guide"]}
    return {
        "varying": (guided, SMALL | rain | {"dynamics": "varying"}),
        "switching": (
            guided[["tas"]].drop_vars("guide"),
            SMALL | {"dynamics": "switching", "neighbours": 0, "regions": 2},
        ),
        "constant": (with_short_record, SMALL | {"dynamics": "constant", "joint": True}),
        "grid": (cloudy_grid(), {}),
        # Five years of months are enough to show drift.
        "offsets": (monthly, SMALL | {"dynamics": "constant"}),
        "amount_offsets": (
            stations(60, 5)[["pr"]].assign_coords(time=monthly.time),
            SMALL | {"dynamics": "constant"},
        ),
        "physical": (guided[["tas"]], SMALL | {"dynamics": "constant", "covariates": guide}),
        # A short lone series is averaged with interpolation.
        "fallback": (stations(300, 1), {"dynamics": "constant"}),
    }


def interrupt_at(ds, folder, last_file, **options):
    """Fit with a checkpoint, and press Ctrl-C as soon as it holds a file of this name."""
    write_stage = checkpoint.CheckpointStore.write

    def writing(self, stage, state):
        write_stage(self, stage, state)
        if (folder / last_file).exists():
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint.CheckpointStore, "write", writing)
        patch.setattr(progress, "_LEAST_SECONDS", 0)
        patch.setattr(progress, "_WORK_A_WRITE", 0)
        with pytest.raises(KeyboardInterrupt):
            ds.tvd.fit(checkpoint=folder, **options)


def write_fill(model, ds, stem):
    """Write the fill as NetCDF and, unless it is a grid, as CSV."""
    names = [name + suffix for name in model.variables for suffix in ("", "_sd", "_flag")]
    write(model.reconstruct(ds)[names], path := stem.with_suffix(".fill.nc"))
    if "station" in ds.dims:
        write(xr.load_dataset(path), path.with_suffix(".csv"))


def freeze_models(folder):
    for name, (ds, options) in model_cases().items():
        if not any(SAVED.glob(f"models_*/{name}.nc")):
            model = ds.tvd.fit(**options)
            model.save(folder / f"{name}.nc")
            write_fill(model, ds, folder / name)


def freeze_checkpoints(folder):
    for name, (options, last_file) in CHECKPOINTS.items():
        job, source = folder / name, folder / f"{name}.input.nc"
        if any(SAVED.glob(f"checkpoints_*/{name}")):
            continue
        stations(100, 10).rename({"pr": "RH"} if name == "rain_named_rh" else {}).to_netcdf(source)
        ds = xr.load_dataset(source)
        interrupt_at(ds, job, last_file, **options)
        with tempfile.TemporaryDirectory() as scratch:
            model = ds.tvd.fit(checkpoint=shutil.copytree(job, Path(scratch, name)), **options)
        write_fill(model, ds, job)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    for freeze, name in [
        (freeze_models, f"models_{model_file.FORMAT_VERSION}"),
        (freeze_checkpoints, f"checkpoints_{checkpoint.FORMAT_VERSION}"),
    ]:
        (SAVED / name).mkdir(exist_ok=True)
        freeze(SAVED / name)
