"""Fills that must make physical sense.

python benchmarks/physical.py DATA_FOLDER [hourly] [reanalysis] [related] [--options '{...}']

`hourly` fills all that the Dutch stations measured in 2023 in one call. `reanalysis` fills each
station of two networks by itself, beside its reanalysis. `related` fills the three temperatures of
five years, together and apart.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from networks import withhold

import xtvd

TEMPERATURES = ["tasmin", "tas", "tasmax"]


def by_kind(values: np.ndarray, kinds: np.ndarray, power: float = 1, form: str = ".3f") -> str:
    means = (np.mean(np.abs(values[kinds == k]) ** power) ** (1 / power) for k in (1, 2, 3))
    return " / ".join(format(mean, form) for mean in means)


def scored(truth: xr.Dataset, seeds: list[int], options: dict[str, Any]) -> xr.Dataset:
    """Fill without each variable's cells of its seed, and print the errors."""
    kinds = {n: withhold(truth[n].values, seed) for n, seed in zip(truth, seeds, strict=True)}
    gappy = truth.assign({name: truth[name].where(own == 0) for name, own in kinds.items()})
    out = gappy.tvd.reconstruct(**options)
    for name, own in kinds.items():
        errors, is_angle = (out[name] - truth[name]).values, name == "wind_direction"
        errors = (errors + 180) % 360 - 180 if is_angle else errors
        holds = by_kind(np.abs(errors) <= 1.645 * out[f"{name}_sd"].values, own, form=".0%")
        size = f"MAE {by_kind(errors, own)}" if is_angle else f"RMSE {by_kind(errors, own, 2)}"
        print(f"  {name:15}{size}, holds {holds}", flush=True)
    return out


def hourly(folder: Path, options: dict[str, Any]) -> None:
    truth = xr.load_dataset(folder / "netherlands_hourly.nc").sel(time="2023")
    out = scored(truth, [0] * len(truth), options)
    filled = xr.Dataset({name: out[name].where(out[f"{name}_flag"] == 1) for name in truth})
    broken = {
        "dew point": (out.tdps > out.tas) & (filled.tas.notnull() | filled.tdps.notnull()),
        "humidity": (filled.hurs < 0) | (filled.hurs > 100),
        "direction": (filled.wind_direction < 0) | (filled.wind_direction > 360),
        "negative": filled[["pr", "rsds", "sfcWind"]].to_dataarray() < 0,
        "night": (filled.rsds > 0) & (out.time.dt.hour < 3),
    }
    print("  broken:", {name: int(cells.sum()) for name, cells in broken.items()})


def reanalysis(folder: Path, options: dict[str, Any]) -> None:
    cases = ("vlinder_era5", "tas_era5", "hour"), ("iberia_ncep", "tas_ncep", "month")
    for file, guide, cycle in cases:
        ds = xr.load_dataset(folder / f"{file}.nc").transpose("time", "station")
        repeats = ds.tas.diff("time").reindex_like(ds.tas) == 0
        stuck = (
            repeats.rolling(time=3).sum().fillna(0)[::-1].rolling(time=3, min_periods=1).max() == 3
        )
        truth, phase = ds.tas.where(~stuck), getattr(ds.time.dt, cycle).values
        for length in (6, 60):
            ours, theirs = [], []
            for site in range(ds.sizes["station"]):
                true, known = truth.values[:, site], ds[guide].values[:, site]
                slots, rng = np.arange(len(true)) // length, np.random.default_rng([site, length])
                full = np.flatnonzero(np.bincount(slots, ~np.isnan(true)) > 0.6 * length)
                if len(full) < 3:
                    continue
                chosen = rng.choice(full[::2], max(len(full) // 8, 1), replace=False)
                hidden = np.isin(slots, chosen) & ~np.isnan(true + known)
                shown = ~hidden & ~np.isnan(true + known)
                one = ds[["tas", guide]].isel(station=site)
                one["tas"] = one.tas.copy(data=np.where(hidden, np.nan, true))
                ours += [
                    *(one.tvd.reconstruct(covariates=guide, **options).tas.values - true)[hidden]
                ]
                design = np.column_stack([known, phase[:, None] == np.unique(phase[shown])])
                theirs += [
                    *(design @ np.linalg.lstsq(design[shown], true[shown])[0] - true)[hidden]
                ]
            own, line = (np.sqrt(np.mean(np.square(errors))) for errors in (ours, theirs))
            print(
                f"  {file}, gaps of {length}: RMSE {own:.3f}, the regression {line:.3f}", flush=True
            )


def related(folder: Path, options: dict[str, Any]) -> None:
    for network in ("spain", "us"):
        truth = xr.load_dataset(folder / f"{network}.nc")[TEMPERATURES].isel(
            time=slice(-1826, None)
        )
        for title, seeds, more in [
            ("each loses its own cells", [0, 1, 2], {}),
            ("all lose the same", [0, 0, 0], {}),
            ("the same, fitted apart", [0, 0, 0], {"joint": False}),
        ]:
            print(f"{network}: {title}")
            scored(truth, seeds, options | more)


def main() -> None:
    cases = {"hourly": hourly, "reanalysis": reanalysis, "related": related}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--options", type=json.loads, default={}, help="of fit, as JSON")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    for case in arguments.cases:
        cases[case](arguments.folder, arguments.options)


if __name__ == "__main__":
    main()
