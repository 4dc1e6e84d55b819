"""Small records with a known truth, and posteriors on them."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.records.record import Record
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.start import constant_start, mixed_start, padded

QUICK = {"dynamics": "constant", "tol": 1e-3, "progress": False}


def posterior_of(dynamics, n_steps=40, n_sites=6, n_states=3, by_site=False, seed=0):
    """A posterior at its start, and the gappy values that it is fitted to."""
    rng = np.random.default_rng(seed)
    states = lfilter([1], [1, -0.8], rng.standard_normal((n_steps, 2)), axis=0)
    values = states @ rng.standard_normal((2, n_sites)) / 2
    values = (values + 0.3 * rng.standard_normal(values.shape)).astype("f4")
    values[rng.random(values.shape) < 0.2] = np.nan
    values[n_steps // 2] = np.nan
    chain = Chain(n_states, padded(harmonics(np.arange(n_steps, dtype=float), [9.0])))
    groups = np.arange(n_sites) if by_site else np.zeros(n_sites, int)
    posterior = constant_start(Record.of(values).tiles, chain, groups, rng)
    posterior.iterate()
    if dynamics != "constant":
        posterior.update_states()
        posterior = mixed_start(posterior, dynamics, 2, 2, 2.0, rng)
    return posterior, values


def network(n_steps=400, n_stations=12, seed=0, reach=3.0, noise=0.3):
    """Complete daily temperatures: a season, weather that is smooth in space, and noise."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 6, (2, n_stations))
    distance = np.hypot(lon - lon[:, None], lat - lat[:, None])
    shocks = (
        rng.standard_normal((n_steps, n_stations)) @ np.linalg.cholesky(np.exp(-distance / reach)).T
    )
    season = 8 * np.cos(2 * np.pi * np.arange(n_steps) / 365.25)[:, None]
    values = 10 + lat - season + lfilter([2], [1, -0.7], shocks, axis=0)
    values += noise * rng.standard_normal(values.shape)
    return xr.Dataset(
        {
            "tas": (
                ("time", "station"),
                values,
                {"units": "degC", "standard_name": "air_temperature"},
            )
        },
        {
            "time": pd.date_range("2001-01-01", periods=n_steps),
            "station": [f"s{index:02}" for index in range(n_stations)],
            "lon": ("station", lon, {"units": "degrees_east"}),
            "lat": ("station", 45 + lat, {"units": "degrees_north"}),
        },
    )


def with_gaps(ds, share=0.2, seed=1):
    """Scattered gaps, one outage and one blackout."""
    shown = np.random.default_rng(seed).random((ds.sizes["time"], ds.sizes["station"])) > share
    middle = len(shown) // 2
    shown[middle // 2 : middle // 2 + 20, 0] = shown[middle : middle + 2] = False
    return ds.where(xr.DataArray(shown, dims=("time", "station")))


def rmse(filled, truth, where):
    return float(np.sqrt(((filled - truth) ** 2).where(where).mean()))


def sound_network(freq="MS", years=40, n_stations=8, seed=0, noise=0.3):
    """Complete temperatures with no break: a season, a warming, shared weather and noise."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("1970", str(1970 + years), freq=freq, inclusive="left")
    age = ((time - time[0]) / pd.Timedelta(days=365.25)).values[:, None]
    values = 10 - 8 * np.cos(2 * np.pi * age) + 0.03 * age + rng.normal(0, 2, n_stations)
    values += rng.normal(0, 1.5, (len(time), 1)) + rng.normal(0, noise, values.shape)
    coords = {"time": time, "station": [f"{index:03}" for index in range(n_stations)]}
    return xr.Dataset({"tas": (("time", "station"), values, {"units": "degC"})}, coords)


def with_break(ds, station, date, size):
    """The station read `size` less before the date; that may vary along time."""
    before = (ds.time < np.datetime64(date)) & (ds.station == ds.station[station].item())
    return ds.assign(tas=(ds.tas - before * size).assign_attrs(ds.tas.attrs))
