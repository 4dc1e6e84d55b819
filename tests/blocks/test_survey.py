"""The survey and the runs of a plain matrix, against loops and scipy."""

import dataclasses
import itertools
import weakref

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.stats
from hypothesis import example, given
from hypothesis import strategies as st
from labels.label_records import chunks_of, gappy, no_compute, seeded

from xtvd._blocks.runs import find_runs, gap_lengths
from xtvd._blocks.survey import survey


def runs_by_loop(matrix):
    lengths, runs = np.zeros(matrix.shape, int), []
    for site, column in enumerate(np.isnan(matrix).T):
        row = 0
        for missing, group in itertools.groupby(column):
            size = len(list(group))
            if missing:
                lengths[row : row + size, site] = size
                runs.append((site, row, size))
            row += size
    return lengths, runs


def awkward():
    """Pascals, with an empty, a constant, a lone-valued and a rainy site."""
    matrix = gappy((60, 7)) + 101_000
    matrix[:, 0], matrix[:, 1], matrix[:, 2] = np.nan, 0.1, np.nan
    matrix[17, 2] = -4
    matrix[:, 3] = np.maximum(gappy(60, seed=1) - 11, 0)
    return matrix


def test_survey_matches_numpy_and_scipy():
    matrix = awkward()
    found = survey(matrix)
    for site in range(3, 7):
        rows = np.flatnonzero(~np.isnan(matrix[:, site]))
        x = matrix[rows, site]
        distinct = np.unique(x)
        expected = {
            "count": x.size,
            "mean": x.mean(),
            "sd": x.std(),
            "skewness": scipy.stats.skew(x),
            "minimum": distinct[0],
            "above_minimum": distinct[1],
            "below_maximum": distinct[-2],
            "maximum": distinct[-1],
            "first": rows[0],
            "last": rows[-1],
            "zeros": (x == 0).sum(),
        }
        for key, value in expected.items():
            assert getattr(found, key)[site] == pytest.approx(value, rel=1e-8), key
    np.testing.assert_array_equal(found.first[:3], [-1, 0, 17])
    np.testing.assert_array_equal(found.last[:3], [-1, 59, 17])
    np.testing.assert_array_equal(found.mean[:3], [np.nan, 0.1, -4])
    np.testing.assert_array_equal(found.sd[:3], [np.nan, 0, 0])


@seeded
@given(chunks_of(60), chunks_of(7))
@example(3, 7)  # enough blocks to be merged in two rounds
def test_survey_does_not_depend_on_chunks(rows, columns):
    matrix = awkward()
    whole, pieces = survey(matrix), survey(da.from_array(matrix, (rows, columns)))
    for key, value in dataclasses.asdict(whole).items():
        if key in ("mean", "sd", "skewness"):
            np.testing.assert_allclose(getattr(pieces, key), value, rtol=1e-7, err_msg=key)
        else:
            np.testing.assert_array_equal(getattr(pieces, key), value, err_msg=key)


@pytest.mark.parametrize("edit", ["nudge", "swap", "blank", "shift", "negate"])
def test_digest_sees_any_edit(edit):
    matrix = gappy((20, 2), missing=0)
    edited = matrix.copy()
    column = edited[:, 1]
    if edit == "nudge":
        column[3] = np.nextafter(column[3], 0)
    elif edit == "swap":
        column[[3, 4]] = column[[4, 3]]
    elif edit == "blank":
        column[3] = np.nan
    elif edit == "shift":
        column[:] = np.roll(column, 1)
    else:
        column[[3, 4]] *= -1
    assert (survey(edited).digest == survey(matrix).digest).tolist() == [True, False]


def test_digest_ignores_the_width_of_floats():
    single = gappy((20, 3)).astype(np.float32)
    np.testing.assert_array_equal(survey(single).digest, survey(single.astype(float)).digest)


@seeded
@given(chunks_of(90), chunks_of(5), st.sampled_from([0, 0.3, 0.97, 1]))
@example(4, 5, 0.97)  # blocks thin enough to be joined
@example((40, 1, 2, 47), 2, 0.97)  # runs through whole blocks
def test_runs_are_exact_across_chunks(rows, columns, missing):
    matrix = gappy((90, 5), missing=missing)
    lengths, runs = runs_by_loop(matrix)
    chunked = da.from_array(matrix, (rows, columns))
    for source in (matrix, chunked):
        found = gap_lengths(source)
        assert type(found) is type(source)
        assert found.dtype == np.asarray(found).dtype == np.int32
        np.testing.assert_array_equal(found, lengths)
        assert list(zip(*find_runs(source), strict=True)) == runs
    assert gap_lengths(chunked).chunks == chunked.chunks


def test_gap_lengths_read_nothing_when_time_is_whole():
    with no_compute():
        gap_lengths(da.from_array(gappy((30, 6)), (-1, 2)))


@pytest.mark.parametrize(
    "work", [survey, find_runs, lambda x: da.where(gap_lengths(x) > 3, 0, x).sum().compute()]
)
def test_few_blocks_are_in_memory_at_once(work):
    alive, most = [], []

    def read(block_id=None):
        block = gappy((40, 3), seed=block_id[0])
        alive.append(weakref.ref(block))
        most.append(sum(ref() is not None for ref in alive))
        return block

    matrix = da.map_blocks(read, chunks=((40,) * 50, (3,)), meta=np.empty((0, 0)))
    with dask.config.set(scheduler="synchronous"):
        work(matrix)
    assert max(most) <= 4
