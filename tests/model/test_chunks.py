"""Chunked input gives the result of input in memory, and stays lazy."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from small_problems import QUICK


def refuse_to_compute(*arguments, **options):
    raise AssertionError("dask computed unasked")


@pytest.fixture(scope="module")
def expected(gappy):
    return gappy.copy().tvd.reconstruct(**QUICK)


@settings(derandomize=True, max_examples=6, deadline=None)
@given(st.integers(40, 400), st.integers(3, 12), st.booleans())
def test_any_chunking(gappy, expected, steps, stations, transposed):
    chunked = gappy.chunk(time=steps, station=stations)
    filled = (chunked.transpose() if transposed else chunked).tvd.reconstruct(**QUICK)
    assert all(filled[name].chunks for name in filled.data_vars)
    xr.testing.assert_allclose(filled.transpose("time", "station"), expected, rtol=0, atol=1e-4)


def test_data_too_large_for_the_cache_are_streamed(gappy, expected):
    with dask.config.set({"xtvd.cache": "1kB"}):
        filled = gappy.chunk(time=150, station=5).tvd.reconstruct(**QUICK)
    np.testing.assert_allclose(filled.tas, expected.tas, atol=0.01 * float(gappy.tas.std()))


def test_a_lazy_fill_computes_nothing_until_asked(model, gappy, filled):
    lazy = model.reconstruct(gappy.chunk(time=100), signal=True, max_sd=99, extrapolate=True)
    with dask.config.set(scheduler=refuse_to_compute):
        part = lazy.tas_signal.isel(time=slice(5))
    xr.testing.assert_equal(part.compute(), filled.tas_signal.isel(time=slice(5)))


def test_members_do_not_depend_on_the_chunks_or_on_their_number(model, gappy):
    lazy = model.sample(gappy.chunk(time=90, station=5), 12, seed=3)
    assert lazy.tas.chunks
    xr.testing.assert_allclose(
        lazy.isel(member=slice(4)), model.sample(gappy, 4, seed=3), atol=1e-5
    )
