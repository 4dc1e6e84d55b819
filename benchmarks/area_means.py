"""How often the members' 90% intervals hold a mean over many filled sites at one step.

python benchmarks/area_means.py DATA_FOLDER clouds [--options '{...}']
python benchmarks/area_means.py DATA_FOLDER regions [--options '{...}']

`clouds` hides, in three images of the Alboran Sea at a time, the cells that are cloudy in another
image. A cloud is a connected patch of 30 such cells or more. `regions` fits networks in four
regions, without 200 blackouts of two steps and a tenth of the other cells.
"""

import argparse
import json
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import label

import xtvd

MEMBERS = 39


def show(title: str, errors: np.ndarray) -> None:
    """From the members' means less the true ones, (areas, members)."""
    holds = (errors < 0).sum(1)
    holds = np.mean((holds >= 2) & (holds <= MEMBERS - 2))
    rmse, sd = np.sqrt(np.mean(errors.mean(1) ** 2)), np.sqrt(errors.var(1, ddof=1).mean())
    print(f"{title:26}RMSE {rmse:.3f}, sd {sd:.3f}, holds {holds:.0%} of {len(errors)}", flush=True)


def under_clouds(
    ds: xr.Dataset, first: int, later: int, options: dict[str, Any]
) -> Iterator[tuple[str, np.ndarray]]:
    """The errors of the members' means: under each cloud, and under all of an image's."""
    truth, hidden = ds.SST.values, np.zeros(ds.SST.shape, bool)
    steps = first + np.arange(3)
    hidden[steps] = np.isnan(truth[(steps + later) % len(truth)]) & ~np.isnan(truth[steps])
    hidden &= ds["mask"].values > 0
    gappy = ds.assign(SST=ds.SST.where(~hidden))
    members = gappy.tvd.fit(mask="mask", **options).sample(gappy, MEMBERS).SST.sel(time=ds.time)
    for step in steps:
        errors, (patches, count) = members.values[:, step] - truth[step], label(hidden[step])
        areas = [("one cloud", patches == number + 1) for number in range(count)]
        for kind, area in [*areas, ("all of an image's clouds", hidden[step])]:
            if area.sum() >= 30:
                yield kind, errors[:, area].mean(1)


def clouds(folder: Path, options: dict[str, Any]) -> None:
    ds, found = xr.load_dataset(folder / "alboran.nc"), defaultdict(list)
    for first, later in product((0, 3, 6), (7, 5)):
        for kind, errors in under_clouds(ds, first, later, options):
            found[kind].append(errors)
    for kind, errors in found.items():
        show(kind, np.array(errors))


def regions(folder: Path, options: dict[str, Any]) -> None:
    for network in ("spain", "us", "brazil"):
        truth = xr.load_dataset(folder / f"{network}.nc").tas[-1827:].dropna("station", thresh=900)
        rng, blackout = np.random.default_rng(0), np.zeros(len(truth), bool)
        starts = 9 * rng.choice(len(truth) // 9, 200, replace=False)
        blackout[starts] = blackout[starts + 1] = True
        hidden = (rng.random(truth.shape) < 0.1) | blackout[:, None]
        gappy = truth.where(~hidden).to_dataset()
        members = gappy.tvd.fit(regions=4, **options).sample(gappy, MEMBERS).tas
        errors = (members - truth).where(hidden).mean("station").transpose("time", "member")
        show(f"{network}, blackouts", errors[blackout].dropna("time").values)
        show(f"{network}, scattered cells", errors[~blackout].dropna("time").values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("case", choices=["clouds", "regions"])
    parser.add_argument("--options", type=json.loads, default={}, help="of fit, as JSON")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    {"clouds": clouds, "regions": regions}[arguments.case](arguments.folder, arguments.options)


if __name__ == "__main__":
    main()
