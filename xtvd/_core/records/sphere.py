"""Positions on the globe."""

import numpy as np

from xtvd._core.arrays import Floats

EARTH_RADIUS = 6371.0  # km


def cartesian(lon: Floats, lat: Floats) -> Floats:
    """Degrees to points in km, (M, 3). Their distances rank as those along the surface do."""
    lon, lat = np.radians(lon), np.radians(lat)
    points = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS * np.stack(points, axis=-1)
