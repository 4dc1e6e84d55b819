"""Fills a matrix window by window: at once for numpy, lazily for dask."""

import operator
from typing import Any

import dask
import dask.array as da
import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.filling import Filler
from xtvd._core.threads import using_cores


def fill_windows(filler: Filler, matrix: Any) -> dict[str, Any]:
    """The arrays of `filler.layout`, each (N, wanted columns), of the same kind as `matrix`."""
    windows = filler.regions[0].fitted.smoothed.windows
    layout, width = filler.layout(matrix.dtype), len(filler.wanted)
    if not dask.is_dask_collection(matrix):
        out = {name: np.empty((len(matrix), width), dtype) for name, dtype in layout.items()}
        with using_cores():
            for index, window in enumerate(windows):
                for name, block in filler.fill(index, matrix[window.read]).items():
                    out[name][window.steps] = block
        return out

    shared = dask.delayed(filler, traverse=False)
    blocks: dict[str, list[da.Array]] = {name: [] for name in layout}
    for index, window in enumerate(windows):
        # Unoptimised, the windows keep the keys of the chunks that they share.
        values = matrix[window.read].rechunk(-1).to_delayed(optimize_graph=False).item()
        filled = dask.delayed(_fill)(shared, index, values)
        shape = (window.steps.stop - window.steps.start, width)
        for name, dtype in layout.items():
            block = dask.delayed(operator.getitem)(filled, name)
            blocks[name].append(da.from_delayed(block, shape, dtype))
    return {name: da.concatenate(parts) for name, parts in blocks.items()}


def _fill(filler: Filler, index: int, values: Floats) -> dict[str, np.ndarray]:
    with using_cores(1):  # the scheduler runs several windows at once
        return filler.fill(index, values)
