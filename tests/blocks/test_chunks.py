"""Any chunking gives the same fill, with few reads and little held in memory."""

import tracemalloc
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from labels.label_records import chunks_of, gappy, no_compute
from scale_records import CONSTANT, assert_same_fill, network

import xtvd
from xtvd._blocks import chunks, scratch
from xtvd._blocks.records import record_of, take_columns
from xtvd._blocks.runs import gap_lengths
from xtvd._blocks.scratch import ScratchMatrix
from xtvd._blocks.survey import survey
from xtvd._core.preprocess.scaling import Scaling

pytestmark = pytest.mark.filterwarnings("ignore:.*did not converge")

NO_CACHE = {"xtvd.cache": 0}


@pytest.fixture(scope="module", autouse=True)
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        for module in (chunks, scratch):
            patch.setattr(module, "BLOCK_CELLS", 500)
        patch.setattr(chunks, "_LARGEST_CHUNK", 2000)
        yield


class Source:
    """An array on disk, as dask sees one. It notes the cells of each read."""

    def __init__(self, values):
        self.values, self.reads = values, []
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim

    def __getitem__(self, key):
        self.reads.append(np.arange(self.values.size).reshape(self.shape)[key].ravel())
        return self.values[key]

    def chunked(self, sizes):
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, sizes, name=f"source-{id(self)}-{sizes}", meta=meta)

    def times_read(self):
        return set(Counter(np.concatenate(self.reads).tolist()).values())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    chunks_of(90),
    chunks_of(12),
    st.lists(st.integers(0, 11), min_size=1, unique=True),
    st.sampled_from([0, np.inf]),
)
def test_a_record_holds_its_columns(rows, widths, columns, cache):
    values, columns = gappy((90, 12)), np.array(columns)
    scaling = Scaling.of(np.arange(12.0)[None], np.full((1, 12), 2.0))[columns]
    record = record_of(da.from_array(values, (rows, widths)), scaling, columns, cache)
    expected = ((values[:, columns] - columns) / 2).astype("f4")
    assert record.keep == bool(cache)
    np.testing.assert_array_equal(record.rows(slice(0, 90)), expected)
    np.testing.assert_array_equal(record.read(slice(33, 71), slice(1, 5)), expected[33:71, 1:5])


@pytest.mark.parametrize("sizes", [(10, -1), (-1, 2), (30, 5), (-1, -1)])
def test_any_chunking_is_seldom_read_and_fills_alike(sizes):
    ds, _ = network()
    source, options = Source(ds.tas.values), CONSTANT | {"regions": 2}
    lazy = ds.copy(data={"tas": source.chunked(sizes)})
    with dask.config.set(NO_CACHE):
        model = lazy.tvd.fit(**options)
        # For its survey, for stuck sensors, by the fit, for the spatial fields and the baselines.
        assert max(source.times_read()) <= 5
        filled = model.reconstruct(lazy)
        source.reads.clear()
        assert_same_fill(filled.compute(), ds.tvd.reconstruct(**options))
    assert source.times_read() == {1}
    assert max(map(len, source.reads)) <= 500


def test_the_cache_changes_no_result():
    ds = network()[0].chunk(time=50)
    cached = ds.tvd.reconstruct(**CONSTANT).compute()
    with dask.config.set(NO_CACHE):
        assert_same_fill(ds.tvd.reconstruct(**CONSTANT).compute(), cached)


def test_other_stations_and_steps_are_filled_from_a_spool():
    ds, _ = network()
    model, later = ds.tvd.fit(**CONSTANT), ds.isel(time=slice(30, None), station=slice(20, 2, -1))
    with dask.config.set(NO_CACHE):
        filled = model.reconstruct(later.chunk(station=4), max_gap=1).compute()
    assert_same_fill(filled, model.reconstruct(later, max_gap=1))


def test_a_huge_chunk_of_a_file_is_read_in_parts(tmp_path):
    ds, _ = network()
    ds.to_netcdf(tmp_path / "data.nc")
    with xr.open_dataset(tmp_path / "data.nc", chunks=-1) as opened:
        parts = chunks.divided(opened.tas.data)
        assert np.prod(parts.chunksize) <= 500
        np.testing.assert_array_equal(parts, ds.tas)
        np.testing.assert_array_equal(survey(opened.tas.data).count, ds.tas.count("time"))


def test_a_huge_chunk_of_a_grid_is_read_in_parts():
    source = Source(np.arange(6000.0).reshape(60, 10, 10))
    np.testing.assert_array_equal(chunks.divided(source.chunked(-1)), source.values)
    assert source.times_read() == {1}
    assert max(map(len, source.reads)) <= 500


def test_columns_are_taken_lazily():
    values = gappy((90, 12))
    with dask.config.set(NO_CACHE), no_compute():
        taken = take_columns(da.from_array(values, (-1, 5)), np.array([7, -1, 0]))
    np.testing.assert_array_equal(taken, np.c_[values[:, 7], np.full(90, np.nan), values[:, 0]])


def test_chunks_of_stations_are_not_all_held_for_a_pass_through_time(monkeypatch):
    for module in (chunks, scratch):
        monkeypatch.setattr(module, "BLOCK_CELLS", 2**16)
    monkeypatch.setattr(chunks, "_LARGEST_CHUNK", 2**18)
    matrix = da.ones((2000, 1000), chunks=(-1, 25))
    with dask.config.set(NO_CACHE, scheduler="synchronous"):
        tracemalloc.start()
        total = (scratch.banded(matrix) + gap_lengths(matrix)).sum().compute()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert total == matrix.size
    assert peak < matrix.nbytes / 3


def test_a_scratch_folder_that_cannot_be_written_is_named(tmp_path):
    config = NO_CACHE | {"temporary-directory": str(tmp_path / "absent")}
    with dask.config.set(config), pytest.raises(xtvd.InputError, match=r"absent.*TMPDIR"):
        network()[0].chunk(time=50).tvd.fit(**CONSTANT)


def test_a_wide_scratch_copy_gives_back_any_block():
    values = np.arange(6 * 2500.0).reshape(6, 2500)
    copy = ScratchMatrix.of(da.from_array(values, (4, 2200)))
    np.testing.assert_array_equal(copy.read(slice(0, 6)), values)
    np.testing.assert_array_equal(copy.read(slice(3, 5), slice(700, 2300)), values[3:5, 700:2300])
