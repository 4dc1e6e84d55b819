"""Errors of annual means, trends and indices over long gaps, and how often their intervals hold.

python benchmarks/long_gaps.py DATA_FOLDER [NETWORK ...] [--masks N] [--options '{...}']

A quarter of the nearly complete stations lose a seventh of their years, or their first third.
Every statistic is taken over the days that the truth has.
"""

import argparse
import json
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import xtvd

NETWORKS = {
    "spain": ("spain.nc", ["tasmin", "tasmax", "pr"]),
    "us": ("us.nc", ["tasmin", "tasmax", "pr"]),
    "trentino": ("trentino.nc", ["tasmin", "tasmax", "pr"]),
}


def lost_years(truth: xr.Dataset, kind: str, seed: int) -> xr.DataArray:
    """Whether each station loses each year."""
    rng, years = np.random.default_rng([seed, 15]), np.unique(truth.time.dt.year)
    complete = np.flatnonzero(truth.tasmin.notnull().mean("time") > 0.8)
    lost = np.zeros((len(years), truth.sizes["station"]), bool)
    for station in rng.permutation(complete)[: len(complete) // 4]:
        rows = range(len(years) // 3) if kind == "start" else rng.permutation(len(years))[::7]
        lost[rows, station] = True
    return xr.DataArray(lost, {"year": years, "station": truth.station})


def statistics(record: xr.Dataset, truth: xr.Dataset, lost: xr.DataArray) -> xr.Dataset:
    """What people publish, for the lost years; and the trends of the stations that lost any."""
    record = record[list(truth)].sel(station=lost.station).where(truth.notnull())
    record["range"] = record.tasmax - record.tasmin
    record["frost_days"] = 365 * (record.tasmin < 0).where(record.tasmin.notnull())
    whole = record.notnull().groupby("time.year").mean() > 0.9
    annual = record.groupby("time.year").mean().where(whole)
    trends = 10 * annual[["tasmin", "tasmax"]].to_dataarray().polyfit("year", 1)
    # A station that hardly ever freezes is right without any skill.
    frosty = (truth.tasmin < 0).mean("time") > 0.02
    annual["frost_days"] = annual.frost_days.where(frosty)
    return annual.where(lost).assign(trend=trends.polyfit_coefficients.sel(degree=1, drop=True))


def trial(
    truth: xr.Dataset, kind: str, seed: int, options: dict[str, Any]
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each statistic's errors, and whether its 90% intervals hold."""
    lost = lost_years(truth, kind, seed)
    gappy = truth.where(~lost.sel(year=truth.time.dt.year).drop_vars("year"))
    lost = lost.isel(station=lost.any("year").values)
    truth = truth.sel(station=lost.station)
    found = gappy.tvd.fit(**options).propagate(gappy, lambda m: statistics(m, truth, lost), n=39)
    for name, true in statistics(truth, truth, lost).items():
        low, high = found[f"{name}_quantile"].transpose("quantile", *true.dims)
        known = true.notnull().values
        if kind == "start" or name != "trend":
            inside = (low <= true) & (true <= high)
            yield str(name), (true - found[name]).values[known], inside.values[known]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--masks", type=int, default=1)
    parser.add_argument("--options", type=json.loads, default={}, help="of fit, as JSON")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    for network in arguments.networks:
        file, variables = NETWORKS[network]
        truth = xr.load_dataset(arguments.folder / file)[variables]
        for kind in ("years", "start"):
            pooled = defaultdict(list)
            for seed in range(arguments.masks):
                for name, *scores in trial(truth, kind, seed, arguments.options):
                    pooled[name].append(scores)
            for name, parts in pooled.items():
                errors, inside = np.hstack(parts)
                figures = f"RMSE {np.sqrt(np.mean(errors**2)):.3f}, holds {inside.mean():.0%}"
                print(f"{network:9}{kind:6}{name:11}{figures} of {len(errors)}", flush=True)


if __name__ == "__main__":
    main()
