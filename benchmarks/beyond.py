"""Rain, concentrations, bad readings, ensembles and joint fits on real networks.

python benchmarks/beyond.py DATA_FOLDER CASE [NETWORK ...] [--masks N] [--options JSON]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from networks import KINDS, Trial, load, row, withhold
from scipy import ndimage

MEMBERS = 50


def rain(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """Errors, signs and totals of the fill, and the members' share of wet days."""
    for name in names or ["spain_rain", "us_rain", "brazil_rain"]:
        totals = []
        for mask in range(masks):
            trial = Trial.run(load(folder, name), mask, **options)
            truth, filled = trial.truth.values, trial.filled.pr.values
            totals.append([trial.by_kind(filled), trial.by_kind(truth)])
            print(f"{name}, mask {mask}: {trial.filled.pr.attrs['xtvd_fit']}")
            print(f"  RMSE {row(trial.rmse)}, least fill {filled[trial.kinds > 0].min():.2g}")
            print(f"  total {row(np.divide(*totals[-1]) - 1, '+.1%')}", flush=True)
            if mask == 0:
                members = trial.model.sample(trial.gappy, 5).pr.reindex_like(trial.truth)
                wet = trial.by_kind((members >= 1).mean("member").values)
                print(
                    f"  wet days {row(wet, '.1%')}, truly {row(trial.by_kind(truth >= 1), '.1%')}"
                )
        print(f"{name}, {masks} masks: total {row(np.divide(*np.sum(totals, 0)) - 1, '+.1%')}")


def hourly(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """Years of hourly rain, which is mostly zero, beside linear interpolation."""
    record = xr.load_dataset(Path(folder) / "netherlands_hourly.nc").pr
    for year in names or ["2022", "2023", "2024"]:
        trial = Trial.run(record.sel(time=year).dropna("station", how="all"), **options)
        gappy, truth, hidden = trial.gappy.pr, trial.truth.values, trial.kinds > 0
        line = gappy.interpolate_na("time").fillna(gappy.mean("time")).values
        total = trial.filled.pr.values[hidden].sum() / truth[hidden].sum() - 1
        print(f"{year}: RMSE {row(trial.rmse)}, total {total:+.1%}")
        print(f"  interpolation {row(np.sqrt(trial.by_kind((line - truth) ** 2)))}", flush=True)


def beijing(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """The AQI-36 benchmark, fitted on the whole masked year."""
    ds = xr.load_dataset(Path(folder) / "beijing.nc")
    filled = ds[["observed"]].tvd.reconstruct(quantiles=[0.05, 0.5, 0.95], **options)
    filled, scored = filled.reindex_like(ds), ds.eval_mask.values > 0
    truth, mean = ds.truth.values[scored], filled.observed.values[scored]
    low, median, high = filled.observed_quantile.values[:, scored]
    print(f"beijing: {filled.observed.attrs['xtvd_fit']}")
    print(f"  MAE of the mean and the median {row(np.abs([mean, median] - truth).mean(1))}")
    print(f"  RMSE {np.sqrt(np.mean((mean - truth) ** 2)):.3f}")
    print(f"  5 to 95% quantiles hold {np.mean((low <= truth) & (truth <= high)):.1%}")


def outliers(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """0.2% of the visible values get a slipped decimal, a lost sign, or °F for °C."""
    for name in names or ["us"]:
        clean = Trial.run(load(folder, name), **options)
        rng, values = np.random.default_rng(1), clean.gappy.tas.values
        hit = (rng.random(values.shape) < 0.002) & np.isfinite(values)
        faults = np.choose(
            rng.integers(3, size=values.shape), [10 * values, -values, 1.8 * values + 32]
        )
        spoilt = clean.truth.copy(data=np.where(hit, faults, clean.truth))
        robust = Trial.run(spoilt, robust=True, **options)
        flagged = robust.filled.tas_flag.values == 4
        print(f"{name}: RMSE clean {row(clean.rmse)}, spoilt and robust {row(robust.rmse)}")
        print(
            f"  errors over 10 flagged {flagged[hit & (np.abs(faults - values) > 10)].mean():.1%}"
        )
        print(f"  untouched values flagged {flagged[~hit & np.isfinite(values)].mean():.3%}")


def members(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """How often the members' 5 to 95% range holds an outage's mean and a blackout's."""
    for name in names or ["us", "europe"]:
        trial = Trial.run(load(folder, name), **options)
        print(f"{name}: RMSE {row(trial.rmse, '.4f')}")
        drawn = trial.model.sample(trial.gappy, MEMBERS).tas.reindex_like(trial.truth).values
        out, dark = trial.kinds == KINDS["outage"], trial.kinds == KINDS["blackout"]
        # An outage runs on through the blackouts within it; each step of a blackout is one case.
        runs = ndimage.label(out | dark, [[0, 1, 0]] * 3)[0]
        long = (np.bincount(runs.ravel(), out.ravel()) >= 15)[runs] & (runs > 0)
        steps = np.broadcast_to(np.arange(len(out))[:, None], out.shape)
        for title, cells, labels in (("outage", long, runs), ("blackout", dark, steps)):
            cases = np.unique(labels[cells], return_inverse=True)[1]
            sums = [np.bincount(cases, values[cells]) for values in (trial.truth.values, *drawn)]
            low, high = np.quantile(sums[1:], [0.05, 0.95], axis=0, method="weibull")
            print(f"  {title} means held {np.mean((low <= sums[0]) & (sums[0] <= high)):.1%}")


def joint(folder: str, names: list[str], masks: int, **options: Any) -> None:
    """The minimum is withheld while the mean and the maximum remain."""
    ds = xr.load_dataset(Path(folder) / "us.nc")[["tasmin", "tas", "tasmax"]]
    kinds = withhold(ds.tasmin.values)
    gappy = ds.assign(tasmin=ds.tasmin.where(kinds == 0))
    for title, chosen in (("alone", {"variables": "tasmin"}), ("joint", {"joint": True})):
        error = (gappy.tvd.reconstruct(**chosen, **options).tasmin - ds.tasmin).values
        rmse = [np.sqrt(np.nanmean(error[kinds == kind] ** 2)) for kind in KINDS.values()]
        print(f"us tasmin {title}: RMSE {row(np.array(rmse))}", flush=True)


def main() -> None:
    cases = {case.__name__: case for case in (rain, hourly, beijing, outliers, members, joint)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("case", choices=cases)
    parser.add_argument("networks", nargs="*")
    parser.add_argument("--masks", type=int, default=1, help="for rain")
    parser.add_argument("--options", type=json.loads, default={}, help="of fit, as JSON")
    given = parser.parse_args()
    cases[given.case](given.folder, given.networks, given.masks, **given.options)


if __name__ == "__main__":
    main()
