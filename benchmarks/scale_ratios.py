"""How the time of a fit grows with chunks, steps and stations, and falls with workers.

python benchmarks/scale_ratios.py chunked | steps | stations | whole [--shrink 10]
python benchmarks/scale_ratios.py workers DATA_FOLDER [--options '{}']

Run it on a quiet machine. `workers` pins processes to cores, so it needs Linux.
"""

import argparse
import json
import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster
from scale_data import write_network

import xtvd

# Iterations of the paper's model, and as little else as can be.
BRIEF = {"dynamics": "varying", "neighbours": 0, "restarts": 1, "max_iter": 3, "tol": 0}
ROUNDS = 7


def iteration(path: Path, chunks: Any = None, **options: Any) -> float:
    """The median seconds of an iteration, summed over the regions."""
    with xr.open_dataset(path, chunks=chunks) as ds:
        seconds = ds.tvd.fit(**BRIEF | options).history().seconds
    return float(seconds.median("iteration").sum())


def compare(title: str, base: float, other: float) -> None:
    print(f"{title}: {other:.3f} s against {base:.3f} s, {other / base:.2f} times", flush=True)


def chunked(path: Path, shrink: int) -> None:
    write_network(path, 3653 // shrink, 1669 // shrink)
    sizes = {"n_states": 80 // shrink, "n_matrices": 6}
    base = iteration(path, **sizes)
    compare("in chunks of a year", base, iteration(path, {}, **sizes))
    with dask.config.set({"xtvd.cache": 0}):
        compare("with no cache", base, iteration(path, {}, **sizes))


def tenfold(path: Path, title: str, shapes: list[tuple[int, int]]) -> None:
    """The two shapes take turns, since a machine's speed drifts by more than the margin sought."""
    paths = [path.with_stem("small"), path.with_stem("large")]
    for own, shape in zip(paths, shapes, strict=True):
        write_network(own, *shape)
    sizes = {"n_states": 30, "n_matrices": 5, "max_iter": 9}
    seconds = np.array([[iteration(own, **sizes) for own in paths] for _ in range(ROUNDS)])
    compare(f"{title}, {shapes[1]} against {shapes[0]}", *np.median(seconds, axis=0))
    ratios = seconds[:, 1] / seconds[:, 0]
    print(f"  single rounds: {ratios.min():.2f} to {ratios.max():.2f} times", flush=True)


def steps(path: Path, shrink: int) -> None:
    tenfold(path, "steps", [(count // shrink, 500) for count in (2000, 20_000)])


def stations(path: Path, shrink: int) -> None:
    tenfold(path, "one region", [(2000 // shrink, count) for count in (200, 2000)])
    # The worst case: the largest single region, against ten that overlap.
    tenfold(path, "ten regions", [(2000 // shrink, count) for count in (2000, 20_000)])


def whole(path: Path, shrink: int) -> None:
    """A default fit and fill with every stage. The default model grows with the record."""

    def seconds(n_steps: int, n_stations: int) -> float:
        write_network(path, n_steps // shrink, n_stations // shrink)
        ds, start = xr.load_dataset(path), time.perf_counter()
        ds.tvd.reconstruct()
        return time.perf_counter() - start

    base = min(seconds(2000, 200) for _ in range(3))
    compare("ten times the steps", base, seconds(20_000, 200))
    compare("ten times the stations", base, seconds(2000, 2000))


def pin(core: int) -> None:
    for thread in psutil.Process().threads():
        os.sched_setaffinity(thread.id, {core})


def on_workers(ds: xr.Dataset, count: int, options: dict[str, Any]) -> float:
    """The seconds of a fit in four regions, on workers with one core each."""
    local = LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with local, Client(local) as client:
        for worker, core in zip(client.nthreads(), sorted(os.sched_getaffinity(0)), strict=False):
            client.run(pin, core, workers=[worker])
        # Each worker loads the compiled code.
        small = ds.isel(time=slice(100), station=slice(40))
        small.tvd.fit(regions=count, **options | {"max_iter": 1})
        start = time.perf_counter()
        ds.tvd.fit(regions=4, **options)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    cases = {"chunked": chunked, "steps": steps, "stations": stations, "whole": whole}
    parser.add_argument("case", choices=[*cases, "workers"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes, for a quick try")
    parser.add_argument(
        "--options", type=json.loads, default=BRIEF | {"max_iter": 2}, help="of `workers`' fits"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    if arguments.case == "workers":
        ds = xr.load_dataset(arguments.folder / "europe.nc")
        ds = ds.isel(time=slice(ds.sizes["time"] // arguments.shrink))
        one, two = (on_workers(ds, count, arguments.options) for count in (1, 2))
        compare("one worker against two", two, one)
        return
    with tempfile.TemporaryDirectory() as scratch:
        cases[arguments.case](Path(scratch, "network.nc"), arguments.shrink)


if __name__ == "__main__":
    main()
