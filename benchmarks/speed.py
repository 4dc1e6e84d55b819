"""The time of an iteration and of a whole fill, beside reference products timed in the same run.

python benchmarks/speed.py iteration
python benchmarks/speed.py bayespy
python benchmarks/speed.py fill DATA_FOLDER
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xtvd

PAPER_SIZE = (3653, 1669, 80, 6)
SMALL_SIZES = [(1000, 1, 5, 4), (2000, 100, 30, 5)]


def reference_seconds() -> float:
    """The two dense products that an iteration at the paper's size would take; best of three."""
    rng = np.random.default_rng(0)
    mask, packed = (rng.random((3653, 1669)) > 0.2).astype(float), rng.random((1669, 3240))
    times = []
    for _ in range(3):
        start = time.perf_counter()
        mask.T @ (mask @ packed)
        times.append(time.perf_counter() - start)
    return min(times)


def simulated(n_steps: int, n_sites: int, n_states: int) -> xr.DataArray:
    """Daily values from persistent states, with 20% missing at random."""
    rng = np.random.default_rng(0)
    states = lfilter([0.6], [1, -0.8], rng.standard_normal((n_steps, n_states)), axis=0)
    values = states @ rng.standard_normal((n_states, n_sites)) / np.sqrt(n_states)
    values += 0.3 * rng.standard_normal(values.shape)
    values[rng.random(values.shape) < 0.2] = np.nan
    times = xr.date_range("2000-01-01", periods=n_steps)
    return xr.DataArray(values, {"time": times}, ("time", "station"))


def iteration_seconds(n_steps: int, n_sites: int, n_states: int, n_matrices: int) -> float:
    """The median over ten iterations with varying dynamics and both rotations."""
    with warnings.catch_warnings(action="ignore", category=xtvd.XtvdWarning):
        model = simulated(n_steps, n_sites, n_states).tvd.fit(
            dynamics="varying",
            n_states=n_states,
            n_matrices=n_matrices,
            neighbours=0,
            restarts=1,
            max_iter=10,
            tol=0,
        )
    return float(model.history().seconds.median())


def bayespy_seconds(n_steps: int, n_sites: int, n_states: int, n_matrices: int) -> float:
    """The best of three iterations of the authors' model in BayesPy, which has no rotations."""
    from bayespy.demos import lssm_tvd

    values = simulated(n_steps, n_sites, n_states).values.T
    inference = lssm_tvd.model(n_sites, n_steps, n_states, n_matrices)
    inference["Y"].observe(np.nan_to_num(values), mask=np.isfinite(values))
    times = []
    for _ in range(3):
        start = time.perf_counter()
        inference.update(repeat=1, verbose=False)
        times.append(time.perf_counter() - start)
    return min(times)


def fill_seconds(data: xr.DataArray) -> float:
    start = time.perf_counter()
    data.tvd.reconstruct()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["iteration", "bayespy", "fill"])
    parser.add_argument("folder", nargs="?", default=".")
    arguments = parser.parse_args()
    fill_seconds(simulated(200, 5, 3))  # loads the compiled code
    if arguments.case == "iteration":
        seconds = iteration_seconds(*PAPER_SIZE)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        reference = reference_seconds()
        print(f"{seconds:.2f} s, {seconds / reference:.2f} times {reference:.2f} s; {peak:.2f} GB")
    elif arguments.case == "bayespy":
        for size in SMALL_SIZES:
            ours, theirs = iteration_seconds(*size), bayespy_seconds(*size)
            print(f"{size}: {ours:.4f} s, BayesPy {theirs:.2f} s, {theirs / ours:.0f} times")
    else:
        for name, data in xtvd.open_sample("colorado").data_vars.items():
            if data.ndim == 2:
                print(f"colorado {name}: {fill_seconds(data):.1f} s", flush=True)
        reference = reference_seconds()
        seconds = fill_seconds(xr.load_dataset(Path(arguments.folder) / "europe.nc").tas)
        print(f"europe: {seconds:.0f} s, {seconds / reference:.0f} times {reference:.2f} s")


if __name__ == "__main__":
    main()
