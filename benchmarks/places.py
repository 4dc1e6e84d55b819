"""Score new sites, short records and grids.

    python benchmarks/places.py DATA europe [spain brazil us] [option=value ...]
    python benchmarks/places.py DATA alboran
    python benchmarks/places.py SCRATCH clouds [size=300] [steps=365]

DATA holds NAME.nc. `clouds` writes a simulated grid into SCRATCH, and fills it from file to file.
"""

import ast
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

import xtvd
from xtvd._core.records.sphere import cartesian

LAPSE_RATE = 0.0065  # K/m


def scores(mean: np.ndarray, sd: np.ndarray, truth: np.ndarray) -> str:
    """RMSE, and the coverage of 90% intervals, wherever there is a truth."""
    known = np.isfinite(truth)
    error = (mean - truth)[known]
    return f"RMSE {rmse(mean, truth):.3f}, {np.mean(np.abs(error) <= 1.645 * sd[known]):.1%} in"


def rmse(mean: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((mean - truth)[np.isfinite(truth)] ** 2)))


def inverse_distance(known: xr.DataArray, places: xr.DataArray) -> np.ndarray:
    """From the 8 nearest stations that reported, by squared distance, after a lapse rate."""

    def lapse(array: xr.DataArray) -> np.ndarray:
        return LAPSE_RATE * np.nan_to_num(array.coords.get("elevation", 0 * array.lon))

    points, targets = (cartesian(a.lon.values, a.lat.values) for a in (known, places))
    distances, nearest = cKDTree(points).query(targets, min(40, len(points)))
    reduced, out = known.values + lapse(known), np.empty(places.shape)
    for place, (distance, near) in enumerate(zip(distances, nearest, strict=True)):
        seen = np.isfinite(reduced[:, near])
        weights = (seen & (seen.cumsum(1) <= 8)) / (distance**2 + 1e-6)
        out[:, place] = np.nansum(weights * reduced[:, near], 1) / (weights.sum(1) + 1e-300)
    return out - lapse(places)


def network(path: Path, variable: str = "tas", seed: int = 0, **options: Any) -> None:
    """One fit, with a tenth of the stations left out and another tenth cut to 60 summer days.

    The cut stations lend nothing, so predicting at their positions scores them as new sites.
    """
    truth = xr.load_dataset(path)[variable]
    rng, n_stations = np.random.default_rng(seed), truth.sizes["station"]
    absent, cut, kept = np.split(rng.permutation(n_stations), [n_stations // 10, n_stations // 5])
    south = 6 * (truth.lat.median() < 0)
    month = (truth.time.dt.month + south - 1).values % 12 + 1
    starts = np.flatnonzero((month == 6) & (truth.time.dt.day == 15).values)
    values = truth.values.copy()
    for station in cut:
        start = max(rng.permutation(starts), key=lambda s: np.isfinite(values[s, station]))
        values[:start, station] = values[start + 60 :, station] = np.nan
    ds = truth.copy(data=values).drop_isel(station=absent).to_dataset()
    model = ds.tvd.fit(**options)
    new = model.predict(ds, at=truth.coords.to_dataset()).transpose(*truth.dims)
    filled = model.reconstruct(ds, fill_empty=True).reindex_like(truth)

    def of(result: xr.Dataset, cells: Any) -> tuple[np.ndarray, ...]:
        return tuple(a.values[cells] for a in (result[variable], result[f"{variable}_sd"], truth))

    baseline = inverse_distance(truth[:, kept], truth[:, absent])
    baseline_error = rmse(baseline, truth.values[:, absent])
    mean, sd, known = of(new, np.s_[:, absent])
    ratio = rmse(mean, known) / baseline_error
    print(f"new sites: {scores(mean, sd, known)}; {ratio:.3f} of IDW's {baseline_error:.3f}")
    winters = np.ix_(np.isin(month, [12, 1, 2]), cut)
    print(f"winters of short records: {scores(*of(filled, winters))}")
    print(f"the same as new sites: {scores(*of(new, winters))}")


def alboran(path: Path, **options: Any) -> None:
    """Hide the sea cells of the first three images that are cloudy seven images later."""
    ds = xr.load_dataset(path)
    values, hidden = ds.SST.values, np.zeros(ds.SST.shape, bool)
    hidden[:3] = np.isnan(values[7:]) & (ds["mask"].values > 0)
    gappy = ds.assign(SST=ds.SST.where(~hidden))
    filled = gappy.tvd.reconstruct(mask="mask", **options).sel(time=ds.time)
    print(scores(filled.SST.values, filled.SST_sd.values, np.where(hidden, values, np.nan)))


def write_clouds(path: Path, size: int, steps: int) -> None:
    """A sea with a season, fixed fronts and drifting eddies, under clouds that cover about half."""
    rng = np.random.default_rng(0)

    def smooth(*widths: float) -> np.ndarray:
        layers = [gaussian_filter(rng.normal(size=(size, size)), w, mode="wrap") for w in widths]
        return sum(
            w**0.5 * layer / layer.std() for w, layer in zip(widths, layers, strict=True)
        ) / (sum(widths) ** 0.5)

    fronts, swing, eddies, sky = smooth(2, 20), 3 + smooth(20), smooth(2, 6, 18), smooth(2, 12)
    with netCDF4.Dataset(path, "w") as file:
        axes = {
            "time": np.arange(steps),
            "lat": 30 + np.arange(size) / 20,
            "lon": np.arange(size) / 20,
        }
        for name, axis in axes.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        file["time"].units = "days since 2020-01-01"
        sst, truth = (file.createVariable(name, "f4", tuple(axes)) for name in ("sst", "truth"))
        for step in range(steps):
            eddies = 0.95 * np.roll(eddies, step % 2, 1) + 0.31 * smooth(2, 6, 18)
            sky = 0.6 * np.roll(sky, (3, 7), (0, 1)) + 0.8 * smooth(2, 12)
            field = 18 + fronts + swing * np.sin(2 * np.pi * step / 365.25) + eddies
            truth[step] = field = field + 0.1 * rng.normal(size=field.shape)
            sst[step] = np.where(sky > 0, np.nan, field)


def clouds(folder: Path, size: int = 300, steps: int = 365, **options: Any) -> None:
    """Fill the simulated grid from one file into another."""
    source, target = folder / f"clouds_{steps}_{size}.nc", folder / "clouds_filled.nc"
    if not source.exists():
        write_clouds(source, size, steps)
    with xr.open_dataset(source, chunks={"time": 30}) as ds:
        start = time.process_time()
        model = ds[["sst"]].tvd.fit(**options)
        print(f"{model}\nfitted in {time.process_time() - start:.0f} CPU s", flush=True)
        model.reconstruct(ds[["sst"]]).to_netcdf(target)
        with xr.open_dataset(target) as filled:
            some = {"time": slice(None, None, 10)}
            truth = ds.truth.where(ds.sst.isnull())[some].values
            print(scores(filled.sst[some].values, filled.sst_sd[some].values, truth))


def main(folder: str, *arguments: str) -> None:
    def literal(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    options = {k: literal(v) for k, v in (a.split("=", 1) for a in arguments if "=" in a)}
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    for name in (argument for argument in arguments if "=" not in argument):
        print(f"== {name}", flush=True)
        wall, cpu = time.perf_counter(), time.process_time()
        if name == "clouds":
            clouds(Path(folder), **options)
        else:
            (alboran if name == "alboran" else network)(Path(folder) / f"{name}.nc", **options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{wall:.0f} s, {cpu:.0f} CPU s, peak {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
