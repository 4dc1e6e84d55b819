"""Small networks, and the fits of them that the tests of this folder compare."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._core.spatial.model import SpatialModel
from xtvd._pipeline.running import _RegionJob

QUICK = {"n_states": 3, "n_matrices": 2, "neighbours": 3, "restarts": 1, "max_iter": 3, "tol": 0}
CONSTANT = QUICK | {"dynamics": "constant"}


def network(n_steps=120, n_stations=24, seed=0, noise=0.2):
    """Waves that travel east along a strip of stations, with a fifth missing; and the truth."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 60, n_stations), rng.uniform(40, 43, n_stations)
    steps = np.arange(n_steps)[:, None]
    truth = np.sin(0.3 * steps - lon / 8) + np.cos(0.11 * steps - lon / 15 + lat / 3)
    values = truth + noise * rng.standard_normal(truth.shape)
    values[rng.random(truth.shape) < 0.2] = np.nan
    coords = {
        "time": pd.date_range("2000-01-01", periods=n_steps),
        "station": [f"s{number}" for number in range(n_stations)],
        "lon": ("station", lon),
        "lat": ("station", lat),
    }
    return xr.Dataset({"tas": (("time", "station"), values.astype("f4"))}, coords), truth


def assert_same_fill(found, expected, names=("tas",)):
    for name in names:
        for suffix in ("", "_sd", "_flag"):
            np.testing.assert_array_equal(found[name + suffix], expected[name + suffix])


@cache
def _listing_jobs():
    begun = []

    def listed(kind, function):
        return lambda *arguments: begun.append(kind) or function(*arguments)

    _RegionJob.__call__ = listed("region", _RegionJob.__call__)
    SpatialModel.learn = listed("geography", SpatialModel.learn)
    return begun


def jobs_begun():
    """The kinds of job that this process has begun since the last call."""
    begun = _listing_jobs()
    return [begun.pop(0) for _ in range(len(begun))]
