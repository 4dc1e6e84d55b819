"""The two sums through which the data enter an iteration, taken a block at a time."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels.compiling import compiled
from xtvd._core.kernels.linalg import gemm
from xtvd._core.kernels.threads import over_rows
from xtvd._core.records.tile import Tile, Tiles

_ROWS = 48  # of a tile in double precision, which the second-level cache holds


@dataclass
class SiteSums:
    """Sums over the steps at which each site reported; z is the states and then the regressors."""

    moments: Floats  # (M, triangle(E)): Σ ⟨z zᵀ⟩
    products: Floats  # (M, E): Σ y ⟨z⟩
    squares: Floats  # (M,): Σ y²
    counts: Floats  # (M,)


@compiled
def _add_values_times(values: Floats, transposed: bool, dense: Floats, out: Floats) -> None:
    """out += values @ dense, or valuesᵀ @ dense, in double precision, a few rows at a time."""
    rows = np.empty((_ROWS, values.shape[1]))
    for start in range(0, len(values), _ROWS):
        count = min(_ROWS, len(values) - start)
        for n in range(count):
            for m in range(values.shape[1]):
                rows[n, m] = values[start + n, m]
        if transposed:
            gemm(1.0, rows[:count], True, dense[start : start + count], False, 1.0, out)
        else:
            gemm(1.0, rows[:count], False, dense, False, 1.0, out[start : start + count])


def add_site_terms(
    tile: Tile, moments: Floats, means: Floats, out: Floats, linear: Floats, single: bool = False
) -> None:
    """For the tile's steps, add Σ_m moments[m] to `out` and Σ_m y·means[m] to `linear`."""
    tile.pattern.add_times(moments[tile.sites], out[tile.steps], single)
    means, linear = np.ascontiguousarray(means[tile.sites]), linear[tile.steps]
    over_rows(
        lambda rows: _add_values_times(tile.values[rows], False, means, linear[rows]),
        len(linear),
        means.size,
    )


def add_step_terms(
    tile: Tile, moments: Floats, means: Floats, out: SiteSums, single: bool = False
) -> None:
    """For the tile's sites, add the sums over its steps to `out`."""
    tile.pattern.add_transposed_times(moments[tile.steps], out.moments[tile.sites], single)
    means, products = np.ascontiguousarray(means[tile.steps]), out.products[tile.sites]

    def summed(rows: slice) -> Floats:
        part = np.zeros(products.shape)
        _add_values_times(tile.values[rows], True, means[rows], part)
        return part

    products += sum(over_rows(summed, len(means), products.size))
    out.squares[tile.sites] += tile.squares
    out.counts[tile.sites] += tile.counts


def sum_over_steps(
    tiles: Tiles, moments: Floats, means: Floats, n_sites: int, single: bool = False
) -> SiteSums:
    """Each site's sums, from ⟨z zᵀ⟩ (N, triangle(E)) and ⟨z⟩ (N, E)."""
    shapes = [(n_sites, moments.shape[1]), (n_sites, means.shape[1]), n_sites, n_sites]
    sums = SiteSums(*(np.zeros(shape) for shape in shapes))
    for tile in tiles:
        add_step_terms(tile, moments, means, sums, single)
    return sums
