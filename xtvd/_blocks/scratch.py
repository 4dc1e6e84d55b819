"""A copy of a matrix in a scratch file, from which any steps can be read quickly.

A fit passes over its data hundreds of times, and a fill needs every site at once for a few steps.
Neither can afford to decode the chunks each time, and the copy costs no memory.
"""

import tempfile
import threading
import uuid
import weakref
from collections.abc import Iterable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.utils import parse_bytes

from xtvd._blocks.chunks import BLOCK_CELLS, Block, divided, is_lazy, read_blocks
from xtvd._blocks.workers import active_client, held, is_on_workers
from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.threads import spans
from xtvd._errors import InputError

# Blocks are stored in strips, so that reading a few sites does not read the whole file.
_STRIP_SITES = 1024


def cache_limit() -> int:
    """The bytes of chunked data that may be held in memory between passes."""
    return parse_bytes(dask.config.get("xtvd.cache", "600MB"))


class ScratchMatrix:
    """An (N, M) matrix on disk, written once in blocks, from which any steps and sites are read.

    The file has no name, so it goes even if the process is killed.
    """

    def __init__(self, blocks: Iterable[Block], shape: tuple[int, int], dtype: Any) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._index: list[tuple[slice, Ints, int]] = []
        self._lock = threading.Lock()
        self._folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        try:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error) from error
        weakref.finalize(self, self._file.close)
        for steps, places, block in blocks:
            for strip in spans(len(places), _STRIP_SITES):
                self._index.append((steps, places[strip], self._file.tell()))
                self._append(np.ascontiguousarray(block[:, strip], self.dtype))

    @classmethod
    def of(cls, matrix: Any, scheduler: str | None = None) -> "ScratchMatrix":
        """A copy of every column."""
        blocks = read_blocks(matrix, np.arange(matrix.shape[1]), scheduler)
        return cls(blocks, matrix.shape, matrix.dtype)

    def read(self, steps: slice, sites: slice = slice(None)) -> Floats:
        """Any block."""
        left, right, _ = sites.indices(self.shape[1])
        out = np.empty((steps.stop - steps.start, right - left), self.dtype)
        for rows, places, offset in self._index:
            top, bottom = max(rows.start, steps.start), min(rows.stop, steps.stop)
            if top >= bottom:
                continue
            first, last = np.searchsorted(places, [left, right])
            if first == last:
                continue
            block = np.empty((bottom - top, len(places)), self.dtype)
            with self._lock:
                self._file.seek(offset + (top - rows.start) * block[0].nbytes)
                self._file.readinto(block.data.cast("B"))
            target = as_slice(places[first:last] - left)
            out[top - steps.start : bottom - steps.start, target] = block[:, first:last]
        return out

    def bands(self) -> da.Array:
        """The matrix again, chunked along time."""
        return _in_bands(held(self, None), self.shape, self.dtype)

    def _append(self, block: Floats) -> None:
        left = block.data.cast("B")
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            raise self._refusal(error) from error

    def _refusal(self, error: OSError) -> InputError:
        size = self.shape[0] * self.shape[1] * self.dtype.itemsize
        return InputError(
            f"Could not keep a scratch copy of {size / 1e6:,.0f} MB in {self._folder}: "
            f"{error.strerror}. Free some space there, or set TMPDIR to another folder."
        )


def as_slice(places: Ints) -> Ints | slice:
    """Rising indices as a slice if they have no hole, since numpy copies that far faster."""
    unbroken = places[-1] - places[0] == len(places) - 1
    return slice(places[0], places[-1] + 1) if unbroken else places


def banded(matrix: Any) -> Any:
    """The matrix, such that going through it in time order takes little memory.

    If its chunks are long in time, a few steps need a large part of them, which dask would hold.
    Such a matrix is copied to a scratch file when it is first computed, and not read before then.
    """
    matrix = divided(matrix)
    if not is_lazy(matrix) or is_on_workers(matrix):
        return matrix
    # A window may straddle two rows of chunks.
    if 2 * matrix.chunksize[0] * matrix.shape[1] * matrix.dtype.itemsize <= cache_limit():
        return matrix
    return _in_bands(held(_DeferredCopy(matrix), active_client()), matrix.shape, matrix.dtype)


class _DeferredCopy:
    """A lazy (N, M) matrix that becomes a `ScratchMatrix` when first read, in each process."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._lock = matrix, threading.Lock()
        self._copy: ScratchMatrix | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _DeferredCopy, (self._matrix,)

    def read(self, steps: slice) -> Floats:
        with self._lock:
            self._copy = self._copy or ScratchMatrix.of(self._matrix, "synchronous")
        return self._copy.read(steps)


def _in_bands(source: Any, shape: tuple[int, int], dtype: np.dtype[Any]) -> da.Array:
    name, bands = f"band-{uuid.uuid4().hex}", spans(shape[0], BLOCK_CELLS // shape[1])
    tasks: Any = {(name, i, 0): (_read, source.key, band) for i, band in enumerate(bands)}
    graph = HighLevelGraph.from_collections(name, tasks, [source])
    chunks = tuple(band.stop - band.start for band in bands), (shape[1],)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), dtype))


def _read(source: ScratchMatrix | _DeferredCopy, steps: slice) -> Floats:
    return source.read(steps)
