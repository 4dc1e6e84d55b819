"""Small records for the tests of the labels layer, and a stand-in for the fill."""

import contextlib

import dask
import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from xtvd._labels import Fill, assemble, tidy

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=8,
    database=None,
    suppress_health_check=list(HealthCheck),
)


@contextlib.contextmanager
def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("dask computed unasked")

    with dask.config.set(scheduler=refuse):
        yield


@st.composite
def chunks_of(draw, size):
    cuts = draw(st.sets(st.integers(1, size - 1), min_size=1, max_size=3))
    return tuple(np.diff([0, *sorted(cuts), size]).tolist())


def chunk_data(ds, **chunks):
    """Chunk the data but not the coordinates, which `tidy` has to read."""
    return ds.chunk(chunks).assign_coords(ds.coords)


def gappy(shape, seed=0, missing=0.3):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < missing, np.nan, rng.normal(10, 3, shape))


def network(time=None, missing=0.3):
    """Four stations, by default for 40 days."""
    time = pd.date_range("2001-01-01", periods=40) if time is None else time
    return xr.Dataset(
        {"tas": (("time", "station"), gappy((len(time), 4), missing=missing), {"units": "degC"})},
        coords={
            "time": time,
            "station": ["Aas", "Bod", "Cap", "Dal"],
            "lon": ("station", [10.0, 11.5, 12.25, 9.0]),
            "lat": ("station", [60.0, 61.0, 59.5, 62.0]),
        },
    )


def grid():
    """Twelve days on 5 × 6 cells, of which the first row is land."""
    values = gappy((12, 5, 6)).astype(np.float32)
    values[:, 0] = np.nan
    return xr.Dataset(
        {"sst": (("time", "lat", "lon"), values, {"units": "K"})},
        coords={
            "time": pd.date_range("2001-01-01", periods=12),
            "lat": 35.1 + 0.1 * np.arange(5),
            "lon": -3.3 + 0.1 * np.arange(6),
        },
    )


def fill_with(obj, constant=7.125, extras=False, **options):
    """Tidy a record, put one number in every gap, and assemble the output."""
    frame, fills = tidy(obj, **options), {}
    for name in frame.variables:
        matrix = frame.matrix(name)
        missing = np.isnan(matrix)
        value = np.where(missing, constant, matrix)
        more = {}
        if extras:
            more = {"signal": value + 1, "signal_sd": value * 0 + 2, "levels": [0.1, 0.9]}
            more["quantile"] = np.stack([value - 1, value + 1])
        fills[name] = Fill(value, missing * 0.5, missing.astype(np.int8), **more)
    return assemble(frame, fills, "filled for a test")
