"""How well breaks are found and taken out.

python benchmarks/homogenisation.py DATA_FOLDER [monthly] [daily] [scale]

`monthly` scores the three public benchmarks, as Venema et al. (2012) do, and the COST-HOME truth,
which has no breaks. `daily` puts steps into spain's temperatures and factors into its rain.
`scale` homogenises and fills europe_30y from file to file, each in a process of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xtvd

# The fill is not scored, so it may be rough.
QUICK = {"dynamics": "constant", "n_states": 3, "neighbours": 0, "tol": 0.01}


def annual(values: xr.DataArray) -> xr.DataArray:
    years = values.groupby("time.year")
    return years.mean().where(years.count() >= 9)


def score(title: str, raw: xr.DataArray, truth: xr.DataArray) -> None:
    parts = [part.tvd.homogenize(**QUICK) for _, part in raw.rename("tas").groupby("network")]
    out = xr.concat(parts, "station").sel(station=raw.station).where(raw.notnull())
    # The truth is brought to each station's latest level, as the adjusted record is.
    latest = (raw - truth).isel(time=slice(-12, None)).median("time").fillna(0)
    errors = (out.tas - truth - latest).astype(float)
    trends = 100 * annual(errors).polyfit("year", 1).polyfit_coefficients.sel(degree=1)
    figures = (
        errors.std("time").mean(),
        annual(errors).std("year").mean(),
        (trends**2).mean() ** 0.5,
    )
    inside = abs(annual(errors)) <= 1.645 * annual(out.tas_adjustment_sd) + 1e-4
    holds = float(inside.where(annual(errors).notnull()).mean())
    print(f"{title:16}", " / ".join(f"{float(x):.3f}" for x in figures), f"holds {holds:.0%}")


def listed(ds: xr.Dataset | xr.DataArray) -> xr.Dataset:
    found = ds.tvd.breaks().drop_dims("station")
    return found.isel({"break": found.probability > 0.5})


def matches(found: xr.Dataset, stations: np.ndarray, dates: np.ndarray, days: int) -> np.ndarray:
    """Whether each listed break is near each true one."""
    same = found.break_station.values[:, None] == stations.astype(str)
    return same & (abs(found.date.values[:, None] - dates) <= np.timedelta64(days, "D"))


def monthly(folder: Path) -> None:
    for name in ("home_surrogate", "home_synthetic", "pha_case7"):
        ds = xr.load_dataset(folder / f"{name}.nc").transpose("time", "station")
        score(name, ds.tas, ds.tas_true)
        if name == "home_surrogate":
            score("its truth", ds.tas_true, ds.tas_true)
    found = xr.concat([listed(part.tas) for _, part in ds.groupby("network")], "break")
    jumps = np.diff(ds.tas - ds.tas_true, axis=0)
    steps, sites = np.nonzero(abs(jumps) > 0.005)
    near = matches(found, ds.station.values[sites], ds.time.values[steps + 1], 366)
    large = near[:, abs(jumps[steps, sites]) > 0.5].any(0)
    print(f"pha_case7: {near.any(1).mean():.0%} of {len(near)} listed breaks are true;", end=" ")
    print(f"{large.mean():.0%} of {len(large)} true ones over 0.5 are listed")


def daily(folder: Path) -> None:
    whole = xr.load_dataset(folder / "spain.nc").transpose("time", "station")
    for name in ("tas", "pr"):
        hits, sizes = [], []
        for seed in range(3):
            rng, values = np.random.default_rng(seed), whole[name].copy()
            complete = np.flatnonzero(values.notnull().mean("time") > 0.9)
            sites = rng.choice(complete, len(complete) // 3, replace=False)
            steps = rng.integers(3 * 365, len(values) - 3 * 365, len(sites))
            signs = rng.choice([-1, 1], len(sites))
            for site, step, sign in zip(sites, steps, signs, strict=True):
                before = values[:step, site]
                values[:step, site] = before - sign if name == "tas" else before / 1.5**sign
            found = listed(values)
            days = 183 if name == "tas" else 366
            near = matches(found, values.station.values[sites], values.time.values[steps], days)
            size = found["size"] if name == "tas" else np.log(found.factor) / np.log(1.5)
            hits += near.any(0).tolist()
            sizes += (signs * (size.values @ near))[near.any(0)].tolist()
        print(f"spain {name}: {np.mean(hits):.0%} of {len(hits)} steps are listed,", end=" ")
        print(f"at {np.mean(sizes):.2f} ± {np.std(sizes):.2f} of their size")


def scale(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for command in ("fill", "homogenize"):
            words = [command, str(folder / "europe_30y.nc"), "-q", "-o", f"{scratch}/out.nc"]
            start, process = (
                time.perf_counter(),
                subprocess.Popen([sys.executable, "-m", "xtvd", *words]),
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds, peak = time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
            print(f"{command:11}{seconds:.0f} s, {peak:.2f} GB, exit status {status}", flush=True)


def main() -> None:
    cases = {"monthly": monthly, "daily": daily, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["monthly", "daily"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    for case in arguments.cases:
        cases[case](arguments.folder)


if __name__ == "__main__":
    main()
