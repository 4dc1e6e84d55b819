"""Reads a (time, site) matrix in blocks of a sensible size, however it is chunked."""

import math
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans

BLOCK_CELLS = 2**22
_LARGEST_CHUNK = 4 * BLOCK_CELLS

# Its steps, the places of its columns among those asked for, and its values.
Block = tuple[slice, Ints, Floats]


def is_lazy(data: Any) -> bool:
    """Whether an array, or an xarray object, has values that dask has yet to compute."""
    return dask.is_dask_collection(data)


def read_blocks(matrix: Any, columns: Ints, scheduler: Any = None) -> Iterator[Block]:
    """Some columns of a matrix, a block at a time. No chunk is read twice, or without need."""
    lazy = is_lazy(matrix)
    matrix = divided(matrix)
    heights, widths = matrix.chunks if lazy else ((1,) * len(matrix), matrix.shape[1:])
    bands = joined(heights, BLOCK_CELLS // max(widths))
    tallest = max(band.stop - band.start for band in bands)
    for sites in joined(widths, BLOCK_CELLS // tallest):
        places = np.flatnonzero((columns >= sites.start) & (columns < sites.stop))
        if not len(places):
            continue
        sites = slice(int(columns[places].min()), int(columns[places].max()) + 1)
        own = columns[places] - sites.start
        whole = np.array_equal(own, np.arange(len(own)))
        for steps in bands:
            block = matrix[steps, sites]
            block = block.compute(scheduler=scheduler) if lazy else block
            for rows in spans(len(block), _LARGEST_CHUNK // block.shape[1]):
                part = slice(steps.start + rows.start, steps.start + rows.stop)
                yield part, places, block[rows] if whole else block[rows].take(own, axis=1)


def joined(sizes: tuple[int, ...], limit: int) -> list[slice]:
    """Runs of whole chunks, each as long as `limit` allows."""
    parts, start, stop = [], 0, 0
    for size in sizes:
        if stop > start and size and stop + size - start > limit:
            parts.append(slice(start, stop))
            start = stop
        stop += size
    return [*parts, slice(start, stop)]


def divided(array: Any) -> Any:
    """The array with huge chunks cut along its first axis, if they come straight from a file.

    Any other chunk has to be computed whole, and is left alone.
    """
    if not is_lazy(array) or math.prod(array.chunksize) <= _LARGEST_CHUNK:
        return array
    if not _is_read_directly(array):
        return array
    length = BLOCK_CELLS // math.prod(array.chunksize[1:])
    pieces = (
        array[band.start + rows.start : band.start + rows.stop]
        for band in joined(array.chunks[0], 0)
        for rows in spans(band.stop - band.start, length)
    )
    # Optimised alone, a slice becomes a read of just that slice.
    graphs = ((p, p.__dask_optimize__(p.__dask_graph__(), p.__dask_keys__())) for p in pieces)
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.concatenate([da.Array(g, p.name, p.chunks, meta=meta) for p, g in graphs])


def _is_read_directly(array: da.Array) -> bool:
    """Whether an array is just as `dask.array.from_array` made it, which is how xarray opens files.

    dask has no public way to ask, so this goes by the names of the graph's layers. Should those
    change, huge chunks are read whole: that takes more memory, and gives the same values.
    """
    return set(array.__dask_graph__().layers) == {f"original-{array.name}", array.name}  # type: ignore[attr-defined]
