"""The land, lakes, coasts and borders that come with xtvd, so that a map needs no download.

They are Natural Earth's, which is in the public domain. `tools/make_outlines.py` writes the file.
"""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

FILE = "outlines.npz"
STEPS_A_DEGREE = 200  # the file holds each point as its change from the last, in these steps


@cache
def outlines(layer: str) -> NDArray[Any]:
    """The shapes of "land", "lakes", "coasts", "countries" or "states", in degrees."""
    if layer == "coasts":
        return _coasts()
    with resources.files(__package__).joinpath(FILE).open("rb") as file, np.load(file) as stored:
        points = np.cumsum(stored[layer], axis=1).T / STEPS_A_DEGREE
        starts = [stored[key] for key in (f"{layer}_lines", f"{layer}_polygons") if key in stored]
    kind = shapely.GeometryType.POLYGON if len(starts) == 2 else shapely.GeometryType.LINESTRING
    return shapely.from_ragged_array(kind, np.ascontiguousarray(points), starts)


def _coasts() -> NDArray[Any]:
    """The edges of the land, except where the date line or the south pole cuts it."""
    return shapely.clip_by_rect(shapely.boundary(outlines("land")), -179.99, -89, 179.99, 90)
