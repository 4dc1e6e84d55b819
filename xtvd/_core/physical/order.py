"""Keeps related variables in order, as a minimum is under its maximum. It works cell by cell."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np


def ordered(
    values: Sequence[Any], observed: Sequence[Any], pairs: Sequence[tuple[int, int]]
) -> list[Any]:
    """The `values` of V variables, numpy or dask, moved until the first of each pair is the lower.

    An `observed` value, NaN where there is none, bounds its partners and stays. Filled values that
    cross meet halfway. `pairs` must hold all that follow from its others.
    """

    def envelopes(arrays: Sequence[Any], k: int) -> tuple[Any, Any]:
        """The highest of those that k must exceed, and the lowest of those that must exceed it."""
        below, above = (
            [arrays[i] for i, j in pairs if j == k],
            [arrays[j] for i, j in pairs if i == k],
        )
        return reduce(np.fmax, below, arrays[k]), reduce(np.fmin, above, arrays[k])

    def bounded(value: Any, k: int) -> Any:
        floor, ceiling = envelopes(observed, k)
        value = np.where(value < floor, floor, value)
        return np.where(value > ceiling, ceiling, value)

    clipped = [bounded(value, k) for k, value in enumerate(values)]
    found = []
    for k, value in enumerate(clipped):
        floor, ceiling = envelopes(clipped, k)
        moved = bounded(np.where(np.isnan(value), value, floor + (ceiling - floor) / 2), k)
        found.append(np.where(np.isnan(observed[k]), moved, values[k]))
    return found
