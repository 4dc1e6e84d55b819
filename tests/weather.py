"""Simulated weather of several kinds, and gaps in it."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

FAST = {"dynamics": "constant", "n_states": 4, "tol": 1e-3}


def persistent(seed, n_steps, n_stations=5, memory=0.8, own=0.4):
    """Series of unit variance, which share all but the square of `own` of it."""
    rng = np.random.default_rng(seed)
    shocks = own * rng.normal(size=(n_steps, n_stations))
    shocks += np.sqrt(1 - own**2) * rng.normal(size=(n_steps, 1))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def showers(seed, n_steps, n_stations=5):
    return (4 * np.maximum(persistent(seed, n_steps, n_stations, 0.5), 0) ** 2).round(1)


def stations(freq="D", start="2010-01-01", **variables):
    """Each variable is its values and its units."""
    n_steps, n_stations = next(iter(variables.values()))[0].shape
    spread = np.linspace(0, 0.5, n_stations)
    coords = {
        "time": pd.date_range(start, periods=n_steps, freq=freq),
        "station": [f"s{index}" for index in range(n_stations)],
        "lon": ("station", -100 + spread),
        "lat": ("station", 40 + np.roll(spread, 2)),
    }
    data = {k: (("time", "station"), v, {"units": units}) for k, (v, units) in variables.items()}
    return xr.Dataset(data, coords)


def with_outages(ds, length=6, share=0.15, seed=0, together=False):
    """Gaps at other times in each variable, unless they come `together`."""
    out, rng = ds.copy(deep=True), np.random.default_rng(seed)
    for name, values in out.items():
        rng = np.random.default_rng(seed) if together else rng
        slots = rng.random((len(values) // length + 1, *values.shape[1:])) < share
        hidden = np.repeat(slots, length, axis=0)[: len(values)]
        hidden[[0, -1]] = False
        out[name] = values.where(~hidden)
    return out


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))
