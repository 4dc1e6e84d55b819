"""Where the sites are, in the forms that the core takes, and whether they make up a field."""

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.records.sphere import cartesian
from xtvd._core.spatial.climatology import FEWEST_DONORS
from xtvd._core.spatial.covariance import HEIGHT
from xtvd._core.spatial.model import FEW_VALUES
from xtvd._labels import Sites

# Stations with few steps are kriged like a grid, if there are this many to learn a covariance from.
_FEWEST_FOR_A_FIELD = 50


def positions_of(sites: Sites) -> Floats | None:
    """Each site's x, y and z in km, (M, 3), if the network has coordinates."""
    return None if sites.lon is None or sites.lat is None else cartesian(sites.lon, sites.lat)


def places_of(sites: Sites, datum: float) -> Floats:
    """Each site's x, y, z and height above `datum`, (M, 4), in km; NaN where unknown.

    The heights are all 0 if `datum` is NaN.
    """
    places = np.full((sites.size, 4), np.nan)
    if (positions := positions_of(sites)) is not None:
        places[:, :HEIGHT] = positions
    if np.isnan(datum):
        places[:, HEIGHT] = 0
    elif sites.elevation is not None:
        places[:, HEIGHT] = sites.elevation / 1000 - datum
    return places


def median_height(sites: Sites, counts: Ints) -> float:
    """Of the sites with values, in km; NaN if too few heights are known, or they hardly differ."""
    heights = places_of(sites, 0.0)[counts > 0]
    known = heights[~np.isnan(heights).any(1), HEIGHT]
    if len(known) < max(len(heights) / 2, 1) or np.ptp(known) < 0.01:
        return np.nan
    return float(np.median(known))


def has_positions(sites: Sites, counts: Ints) -> bool:
    """Whether the sites with values are told apart by their positions; levels of a grid are not."""
    positions = places_of(sites, np.nan)[counts > 0]
    positions = positions[~np.isnan(positions[:, 0])]
    needed = max(FEWEST_DONORS, 0.6 * len(positions) * sites.is_grid)
    return bool(len(np.unique(positions, axis=0)) >= needed)


def is_field(sites: Sites, counts: Ints) -> bool:
    """Whether these are a grid's cells, or many stations with few values each.

    `counts` is (V, M): the number of values of each variable at each site.
    """
    most, is_grid = counts.max(0), sum(size > 1 for size in sites.shape) > 1
    few = np.median(most[most > 0]) < FEW_VALUES and np.count_nonzero(most) >= _FEWEST_FOR_A_FIELD
    return bool(is_grid or few) and has_positions(sites, most)
