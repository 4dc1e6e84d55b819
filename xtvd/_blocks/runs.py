"""Runs of NaN down the columns of a (time, site) matrix, followed across its blocks."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from xtvd._blocks.chunks import divided, is_lazy
from xtvd._blocks.scratch import banded

# Each block hands on two numbers a site. Thinner blocks are joined, or that would rival the data.
_THINNEST = 32


def gap_lengths(matrix: Any) -> Any:
    """The length of the run of NaN that each cell lies in, and 0 where observed.

    The result is int32 of shape (N, M). For a dask matrix it is lazy, with `banded` chunks,
    after one streamed pass that finds the runs crossing their edges. Left in the graph, that
    pass would make dask hold every block in memory until it had seen the last.
    """
    if not is_lazy(matrix):
        return _lengths(np.isnan(matrix), np.zeros((1, matrix.shape[1], 2), np.int32))
    matrix = banded(matrix)
    missing = da.isnan(matrix)
    if matrix.numblocks[0] > 1 and max(matrix.chunks[0]) < _THINNEST:
        missing = missing.rechunk({0: _THINNEST})
    heights, widths = missing.chunks
    if len(heights) == 1:
        beyond = np.zeros((1, matrix.shape[1], 2), np.int32)
    else:
        chunks, meta = ((1,) * len(heights), widths, (2,)), np.empty((0, 0, 0), np.int32)
        edges = missing.map_blocks(_edges, new_axis=2, chunks=chunks, meta=meta)
        beyond = _beyond(edges.compute(), heights)
    lengths = da.blockwise(
        _lengths,
        "nm",
        missing,
        "nm",
        da.from_array(beyond, chunks=(1, widths, 2)),
        "nmk",
        concatenate=True,
        align_arrays=False,
        adjust_chunks={"n": heights},
        meta=np.empty((0, 0), np.int32),
    )
    return lengths.rechunk(matrix.chunks)


def _edges(missing: np.ndarray) -> np.ndarray:
    """(1, m, 2): how many cells are missing at the top of a block, and at its bottom."""
    ends = [np.logical_and.accumulate(rows).sum(0) for rows in (missing, missing[::-1])]
    return np.stack(ends, axis=-1, dtype=np.int32)[None]


def _beyond(edges: np.ndarray, heights: tuple[int, ...]) -> np.ndarray:
    """(blocks, m, 2): how many cells are missing just before each block, and just after it."""
    beyond = np.zeros_like(edges)
    for i in range(len(heights) - 1):
        bottom = edges[i, :, 1]
        beyond[i + 1, :, 0] = bottom + (bottom == heights[i]) * beyond[i, :, 0]
    for i in range(len(heights) - 1, 0, -1):
        top = edges[i, :, 0]
        beyond[i - 1, :, 1] = top + (top == heights[i]) * beyond[i, :, 1]
    return beyond


def _lengths(missing: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    rows = np.arange(len(missing), dtype=np.int32)[:, None]
    previous = np.where(missing, -1 - beyond[0, :, 0], rows)
    following = np.where(missing, len(missing) + beyond[0, :, 1], rows)
    np.maximum.accumulate(previous, out=previous)
    np.minimum.accumulate(following[::-1], out=following[::-1])
    following -= previous
    following -= missing
    return following


def find_runs(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The site, first row and length of every run of NaN, ordered by site and then by row."""
    if is_lazy(matrix):
        matrix = divided(matrix)
        tops, lefts = (np.cumsum((0, *sizes)) for sizes in matrix.chunks)
        pieces = dask.compute(
            *(
                dask.delayed(_runs)(block, int(tops[i]), int(lefts[j]))
                for (i, j), block in np.ndenumerate(matrix.to_delayed())
            )
        )
    else:
        pieces = (_runs(matrix, 0, 0),)
    runs = np.concatenate(pieces, axis=1)
    site, start, stop = runs[:, np.lexsort((runs[1], runs[0]))]
    opens, closes = np.ones((2, site.size), bool)
    opens[1:] = closes[:-1] = (site[1:] != site[:-1]) | (start[1:] != stop[:-1])
    return site[opens], start[opens], stop[closes] - start[opens]


def _runs(block: np.ndarray, top: int, left: int) -> np.ndarray:
    """(3, runs): the site, the first row, and the row after the last."""
    site, row = np.nonzero(np.diff(np.isnan(block).T, prepend=False, append=False))
    return np.stack([site[::2] + left, row[::2] + top, row[1::2] + top])
