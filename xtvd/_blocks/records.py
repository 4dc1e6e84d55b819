"""A numpy or dask matrix as a record that the core can read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from xtvd._blocks.chunks import Block, is_lazy, read_blocks
from xtvd._blocks.scratch import ScratchMatrix, as_slice, banded, cache_limit
from xtvd._core.arrays import Ints
from xtvd._core.kernels.pattern import MAX_SIDE
from xtvd._core.kernels.threads import spans
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.records.record import Record

# The standardised values, and their tiles.
BYTES_A_CELL = 10


def take_columns(matrix: Any, columns: Ints) -> Any:
    """Some columns of a matrix, in this order; -1 gives a column of NaN."""
    if np.array_equal(columns, np.arange(matrix.shape[1])):
        return matrix
    if not is_lazy(matrix):
        return _take(matrix, columns)
    # dask's own indexing would make a task for each pair of chunks.
    rows = banded(matrix).rechunk({1: -1})
    chunks = rows.chunks[0], (len(columns),)
    return rows.map_blocks(_take, columns=columns, chunks=chunks, meta=np.empty((0, 0), rows.dtype))


def _take(block: np.ndarray, columns: Ints) -> np.ndarray:
    taken = block.take(np.maximum(columns, 0), axis=1)
    taken[:, columns < 0] = np.nan
    return taken


def record_of(
    matrix: Any,
    scaling: Scaling,
    columns: Ints,
    cache: float,
    scheduler: Any = None,
) -> Record:
    """These `columns`, standardised by their `scaling`. The matrix is read once.

    The record is in memory if it takes no more than `cache` bytes, and else in a scratch file.
    Its tiles are the same in either case, so neither the cache nor the chunks change a result.
    """
    shape = len(matrix), len(columns)

    def blocks() -> Iterator[Block]:
        for steps, places, block in read_blocks(matrix, columns, scheduler):
            yield steps, places, scaling[places].standardise(block)

    if shape[0] * shape[1] * BYTES_A_CELL > cache:
        steps, sites = (spans(size, MAX_SIDE) for size in shape)
        return Record(ScratchMatrix(blocks(), shape, np.float32).read, steps, sites, keep=False)
    values = np.empty(shape, np.float32)
    for rows, places, block in blocks():
        values[rows, as_slice(places)] = block
    return Record.of(values)


def cache_for(matrix: Any) -> float:
    """The bytes that a record of this matrix may take. Data in memory are worked on in memory."""
    return cache_limit() if is_lazy(matrix) else np.inf
