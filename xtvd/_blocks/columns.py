"""Work on (time, site) matrices, numpy or dask, that looks along each column."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from xtvd._blocks.chunks import BLOCK_CELLS, is_lazy
from xtvd._blocks.free_memory import require_memory
from xtvd._blocks.scratch import banded
from xtvd._blocks.workers import active_client
from xtvd._core.arrays import Ints
from xtvd._core.kernels.threads import spans

_CELLS_AT_ONCE = BLOCK_CELLS // 8  # such functions hold many arrays of their input's size


def along_time(
    function: Callable[..., np.ndarray], matrices: list[Any], count: int, reach: int | None = None
) -> Any:
    """The `count` matrices that a function makes of some (N, M) matrices, as (count, N, M).

    It gets a few columns at a time. A result depends on steps up to `reach` away, or else on all.
    """

    def by_bands(*blocks: np.ndarray) -> np.ndarray:
        bands = spans(blocks[0].shape[1], _CELLS_AT_ONCE // len(blocks[0]))
        with np.errstate(all="ignore"):
            parts = [function(*(block[:, band] for block in blocks)) for band in bands]
        return np.concatenate(parts, axis=2).astype(blocks[0].dtype)

    if not any(map(is_lazy, matrices)):
        return by_bands(*matrices)
    n_steps, n_sites = matrices[0].shape
    if reach is None and active_client() is None:  # workers keep what does not fit on disk
        need, cure = sum(matrix.nbytes for matrix in matrices), "use fewer stations at a time"
        require_memory("Working along each station's whole record", need, cure)
    length = n_steps if reach is None else max(BLOCK_CELLS // n_sites, 4 * reach)
    heights = tuple(part.stop - part.start for part in spans(n_steps, length))
    chunks = heights, max(BLOCK_CELLS // max(heights), 1)
    arrays = [da.asarray(matrix).rechunk(chunks) for matrix in matrices]
    depth = {0: reach if len(heights) > 1 else 0, 1: 0}
    arrays = [da.overlap.overlap(array, depth, "none") for array in arrays]
    meta = np.empty((0, 0, 0), arrays[0].dtype)
    out = da.map_blocks(
        by_bands, *arrays, new_axis=0, chunks=((count,), *arrays[0].chunks), meta=meta
    )
    out = da.overlap.trim_internal(out, {0: 0, 1: depth[0], 2: 0}, "none")
    return chunked_like(out, matrices[0])


def cells_within(stretches: Ints, like: Any) -> Any:
    """Which cells of a matrix lie in these stretches, (K, 3): a site, a first step and a last."""

    def mark(block: np.ndarray, block_info: Any = None) -> np.ndarray:
        (top, _), (left, right) = (
            block_info[0]["array-location"] if block_info else ((0, 0), (0, like.shape[1]))
        )
        out, own = (
            np.zeros(block.shape, bool),
            (stretches[:, 0] >= left) & (stretches[:, 0] < right),
        )
        for site, first, last in stretches[own & (stretches[:, 2] >= top)]:
            out[max(first - top, 0) : last + 1 - top, site - left] = True
        return out

    if not is_lazy(like):
        return mark(like)
    return da.zeros_like(like, bool).map_blocks(mark, meta=np.empty((0, 0), bool))


def chunked_like(array: Any, like: Any) -> Any:
    """An (..., N, M) array in the chunks of another, or in memory if that is."""
    if not is_lazy(like):
        return np.asarray(array)
    array = banded(array) if array.ndim == 2 else array
    return da.asarray(array).rechunk(dict(zip((-2, -1), like.chunks[-2:], strict=True)))


def by_step(values: np.ndarray, like: Any) -> Any:
    """An (N,) array as a column that is as lazy as the matrix, so that a product with it is too."""
    return da.from_array(values[:, None], (like.chunks[0], 1)) if is_lazy(like) else values[:, None]
