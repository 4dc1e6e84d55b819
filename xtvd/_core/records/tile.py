"""The blocks in which a fit reads a record on every iteration."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels.pattern import Pattern


@dataclass(frozen=True)
class Tile:
    """An (n, m) block of the standardised matrix, in the form that the model's sums read."""

    steps: slice
    sites: slice
    values: Floats  # float32, 0 in gaps
    observed: Bools
    pattern: Pattern
    counts: Ints  # by site
    squares: Floats  # by site

    @classmethod
    def of(cls, steps: slice, sites: slice, values: Floats) -> "Tile":
        """From values with NaN in the gaps."""
        observed = np.ascontiguousarray(~np.isnan(values))
        clean = np.zeros(values.shape, np.float32)
        np.copyto(clean, values, where=observed, casting="same_kind")
        squares = np.einsum("nm,nm->m", clean, clean, dtype=np.float64)
        return cls(steps, sites, clean, observed, Pattern.of(observed), observed.sum(0), squares)


# The tiles that cover a matrix. Each pass iterates anew, so they may be read as they are needed.
Tiles = Iterable[Tile]
