"""The error of other methods on real networks, on the cells that `accuracy.py` withholds.

python benchmarks/baselines.py DATA_FOLDER [NETWORK ...] [--mask N] [--methods NAME ...]

None uses xtvd's code. Kriging and the imputer work on anomalies from each station's seasons.
"""

import argparse
import time
import warnings

import numba
import numpy as np
import pandas as pd
import xarray as xr
from networks import KINDS, NETWORKS, load, row, withhold

NEIGHBOURS = 24
LAGGED_NEIGHBOURS = 6
EM_ROUNDS = 3
RIDGE = 2.0  # in steps of independent noise
IMPUTER_FEATURES, IMPUTER_ROUNDS = 50, 5


def interpolate(values: np.ndarray) -> np.ndarray:
    """Straight lines in time, and the nearest value at either end."""
    steps, filled = np.arange(len(values)), values.copy()
    for column in filled.T:
        seen = ~np.isnan(column)
        column[:] = np.interp(steps, steps[seen], column[seen])
    return filled


def seasons(values: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """Each station's mean, and three harmonics of the year and the day if the record has them."""
    days = np.asarray((times - times[0]) / pd.Timedelta("1D"))
    cycles = [cycle for cycle in (1, 365.2425) if 6 * days[1] < cycle < days[-1]]
    phases = [2 * np.pi * k * days / cycle for cycle in cycles for k in (1, 2, 3)]
    waves = np.column_stack([days**0, *np.cos(phases), *np.sin(phases)])
    ridge = np.diag([0.0] + [1.0] * (waves.shape[1] - 1))  # for stations with part of a year
    fitted = np.empty_like(values)
    for station, column in enumerate(values.T):
        seen = ~np.isnan(column)
        own = waves[seen]
        fitted[:, station] = waves @ np.linalg.solve(own.T @ own + ridge, own.T @ column[seen])
    return fitted


def correlations(values: np.ndarray) -> np.ndarray:
    """Of each pair of columns, over the steps that both have; shrunk where those are few."""
    seen, known = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    squares, shared = (known**2).T @ seen, seen.T @ seen
    found = known.T @ known / np.maximum(np.sqrt(squares * squares.T), 1e-12)
    found *= shared / (shared + 2)
    np.fill_diagonal(found, 1)
    return found


def krige(anomalies: np.ndarray) -> np.ndarray:
    """Simple kriging in space and time, with each station's own empirical covariances.

    A cell is predicted from whichever of these are observed: its 24 best-correlated stations at
    that step, the best 6 of them a step before and after, and its own station up to two steps away.
    """
    scale = np.maximum(np.sqrt(np.nanmean(anomalies**2, axis=0)), 1e-6)
    standard, n_steps = anomalies / scale, len(anomalies)
    likeness = correlations(standard)
    np.fill_diagonal(likeness, -np.inf)
    nearest = np.argsort(-likeness, axis=1)[:, : min(NEIGHBOURS, len(likeness) - 1)]
    padded = np.pad(standard.T, ((0, 0), (2, 2)), constant_values=np.nan)

    filled = standard.copy()
    for station, column in enumerate(filled.T):
        pairs = [(station, lag) for lag in (0, -1, 1, -2, 2)]
        pairs += [(other, 0) for other in nearest[station]]
        pairs += [(other, lag) for other in nearest[station, :LAGGED_NEIGHBOURS] for lag in (-1, 1)]
        table = np.column_stack([padded[other, 2 + lag :][:n_steps] for other, lag in pairs])
        gaps = np.isnan(column)
        column[gaps] = complete(table[gaps], covariance(table[~gaps]))[0][:, 0]
    return filled * scale


def covariance(table: np.ndarray) -> np.ndarray:
    """By EM. Pairwise estimates contradict each other, which would handicap kriging badly."""
    eigenvalues, vectors = np.linalg.eigh(correlations(table))
    found = (vectors * np.maximum(eigenvalues, 0.1)) @ vectors.T
    for _ in range(EM_ROUNDS):
        completed, doubt = complete(table, found)
        found = (completed.T @ completed + doubt + RIDGE * np.eye(len(found))) / len(table)
    return found


def complete(table: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row with its gaps at their conditional means, and the summed conditional covariance."""
    precision, known = np.linalg.inv(covariance), np.nan_to_num(table)
    return known, _condition(known, np.isnan(table), known @ precision, precision)


@numba.njit(fastmath=True)
def _condition(
    known: np.ndarray, missing: np.ndarray, pulls: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    doubt = np.zeros_like(precision)
    for step in range(len(known)):
        gaps = np.flatnonzero(missing[step])
        size = len(gaps)
        block = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                block[i, j] = precision[gaps[i], gaps[j]]
        for k in range(size):  # Gauss-Jordan, since calls to LAPACK would cost more than the work
            pivot, block[k, k] = block[k, k], 1.0
            lead = block[k] / pivot
            for i in range(size):
                factor, block[i, k] = block[i, k], 0.0
                for j in range(size):
                    block[i, j] -= factor * lead[j]
            block[k] = lead
        for i in range(size):
            for j in range(size):
                known[step, gaps[i]] -= block[i, j] * pulls[step, gaps[j]]
                doubt[gaps[i], gaps[j]] += block[i, j]
    return doubt


def impute(anomalies: np.ndarray) -> np.ndarray:
    """scikit-learn's IterativeImputer. It knows nothing of time, so blackouts are interpolated."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    imputer = IterativeImputer(
        n_nearest_features=IMPUTER_FEATURES, max_iter=IMPUTER_ROUNDS, random_state=0
    )
    filled, reporting = anomalies.copy(), ~np.isnan(anomalies).all(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        filled[reporting] = imputer.fit_transform(anomalies[reporting])
    return interpolate(filled)


METHODS = {"interpolation": interpolate, "kriging": krige, "IterativeImputer": impute}


def rmse(truth: xr.DataArray, method: str, mask: int) -> np.ndarray:
    """For each kind of gap. Stations with no visible value are left out, as they are for xtvd."""
    values, kinds = truth.values.astype(float), withhold(truth.values, mask)
    visible = np.where(kinds == 0, values, np.nan)
    kept = ~np.isnan(visible).all(axis=0)
    values, kinds, visible = values[:, kept], kinds[:, kept], visible[:, kept]
    usual = 0 if method == "interpolation" else seasons(visible, truth.indexes[truth.dims[0]])
    errors = usual + METHODS[method](visible - usual) - values
    return np.array([np.sqrt(np.mean(errors[kinds == kind] ** 2)) for kind in KINDS.values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("networks", nargs="*", help=f"of {', '.join(NETWORKS)}")
    parser.add_argument("--mask", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    print(f"RMSE: {' / '.join(KINDS)}")
    for name in arguments.networks or [n for n, (_, v) in NETWORKS.items() if v == "tas"]:
        truth = load(arguments.folder, name)
        for method in arguments.methods:
            start = time.perf_counter()
            found = row(rmse(truth, method, arguments.mask))
            print(f"{name:12}{method:18}{found}  {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
