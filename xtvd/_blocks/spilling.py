"""Has a cluster compute arrays into files, one for each block.

A worker that dies while it writes to a NetCDF file keeps the file's lock, and may leave it broken.
A block's own file can simply be written again.
"""

import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from xtvd._blocks.workers import compute_or_cancel


def spilled(client: Any, arrays: Sequence[da.Array], folder: Path) -> list[da.Array]:
    """Compute the arrays together, and give them as read from a `folder` that all workers see."""
    stems = [str(folder / f"block-{number}") for number in range(len(arrays))]
    saving = [
        array.map_blocks(_save, stem, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim))
        for array, stem in zip(arrays, stems, strict=True)
    ]
    compute_or_cancel(client, saving)
    return [
        da.map_blocks(_load, stem, chunks=own.chunks, meta=np.empty((0,) * own.ndim, own.dtype))
        for own, stem in zip(arrays, stems, strict=True)
    ]


def _path(stem: str, block_id: tuple[int, ...]) -> str:
    return "-".join([stem, *map(str, block_id)]) + ".npy"


def _save(block: np.ndarray, stem: str, block_id: tuple[int, ...] = ()) -> np.ndarray:
    # A worker that was given up for dead may still be writing the same block.
    own = Path(f"{stem}-{uuid.uuid4().hex}.npy")
    np.save(own, block)
    own.replace(_path(stem, block_id))
    return np.zeros((1,) * np.ndim(block))


def _load(stem: str, block_id: tuple[int, ...] = ()) -> np.ndarray:
    return np.load(_path(stem, block_id))
