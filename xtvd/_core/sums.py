"""The two sums through which the data enter an iteration, taken a block at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.pattern import Pattern
from xtvd._core.threads import over_rows


@dataclass(frozen=True)
class Tile:
    """A block of the standardised (step, site) matrix, ready for the sums."""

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


@dataclass
class SiteSums:
    """Sums over the steps at which each site reported; z is the states and then the regressors."""

    moments: Floats  # (M, triangle(E)): Σ ⟨z zᵀ⟩
    products: Floats  # (M, E): Σ y ⟨z⟩
    squares: Floats  # (M,): Σ y²
    counts: Floats  # (M,)


def add_site_terms(tile: Tile, moments: Floats, means: Floats, out: Floats, linear: Floats) -> None:
    """For the tile's steps, add Σ_m moments[m] to `out` and Σ_m y·means[m] to `linear`."""
    tile.pattern.add_times(moments[tile.sites], out[tile.steps])
    means, linear = means[tile.sites], linear[tile.steps]

    def add(rows: slice) -> None:
        linear[rows] += tile.values[rows].astype(np.float64) @ means

    over_rows(add, len(linear), means.size)


def add_step_terms(tile: Tile, moments: Floats, means: Floats, out: SiteSums) -> None:
    """For the tile's sites, add the sums over its steps to `out`."""
    tile.pattern.add_transposed_times(moments[tile.steps], out.moments[tile.sites])
    means, products = means[tile.steps], out.products[tile.sites]

    def add(columns: slice) -> None:
        products[columns] += tile.values[:, columns].astype(np.float64).T @ means

    over_rows(add, len(products), means.size)
    out.squares[tile.sites] += tile.squares
    out.counts[tile.sites] += tile.counts


def sum_over_steps(tiles: Tiles, moments: Floats, means: Floats, n_sites: int) -> SiteSums:
    """Each site's sums, from ⟨z zᵀ⟩ (N, triangle(E)) and ⟨z⟩ (N, E)."""
    shapes = [(n_sites, moments.shape[1]), (n_sites, means.shape[1]), n_sites, n_sites]
    sums = SiteSums(*(np.zeros(shape) for shape in shapes))
    for tile in tiles:
        add_step_terms(tile, moments, means, sums)
    return sums
