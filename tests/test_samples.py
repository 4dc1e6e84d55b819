import doctest
from pathlib import Path

import numpy as np
import pytest

import xtvd
from xtvd._io import samples


def test_docstring_example_runs():
    result = doctest.testmod(samples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("name", samples.SAMPLES)
def test_sample_is_a_described_gappy_network(name):
    ds = xtvd.open_sample(name)
    assert {"source", "license", "title"} <= set(ds.attrs)
    assert (ds.lon.standard_name, ds.lat.standard_name) == ("longitude", "latitude")
    assert ds.indexes["station"].is_unique
    assert ds.indexes["time"].is_monotonic_increasing
    for variable in ds.data_vars.values():
        assert variable.dims == ("time", "station")
        assert {"standard_name", "long_name", "units"} <= set(variable.attrs)
        assert 0.1 < variable.isnull().mean() < 0.7


def test_colorado_has_the_climate_of_boulder_in_its_stated_units():
    boulder = xtvd.open_sample("colorado").sel(station="050848").groupby("time.month").mean()
    assert 450 < boulder.pr.sum() < 550
    assert 27 < boulder.tasmax.sel(month=7) < 32
    assert -10 < boulder.tasmin.sel(month=1) < -5


def test_ghent_has_gaps_where_its_feed_was_stuck():
    ds = xtvd.open_sample("ghent")
    assert ds.tas.sel(time="2022-09-07T18").isnull().all()
    hourly_range = np.ptp(ds.ps.values.reshape(-1, 12, ds.sizes["station"]), axis=1)
    assert not (hourly_range == 0).any()


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(xtvd.InputError, match=r"'denver'.*'colorado' or 'ghent'"):
        xtvd.open_sample("denver")


def test_samples_are_small_and_have_their_terms_beside_them():
    folder = Path(__file__).parents[1] / "sample_data"
    assert sum(path.stat().st_size for path in folder.iterdir()) < 3e6
    for name in samples.SAMPLES:
        assert "Copyright" in (folder / f"LICENSE.{name}").read_text()
