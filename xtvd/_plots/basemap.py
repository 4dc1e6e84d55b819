"""The projection, extent and background of a map. Nothing here ever starts a download."""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from matplotlib.ticker import MaxNLocator

from xtvd._plots.outlines import outlines
from xtvd._plots.sites import Floats, cosine_of_distance

Extent = tuple[float, float, float, float]

LONLAT = ccrs.PlateCarree()
_SEA = "#E6F0F7"
_LINE: dict[str, Any] = {"facecolor": "none", "zorder": 1.6}
_LAYERS: dict[str, dict[str, Any]] = {
    "land": {"facecolor": "#EFEDE8", "edgecolor": "none", "zorder": 0},
    "lakes": {"facecolor": _SEA, "edgecolor": "#999999", "lw": 0.2, "zorder": 0.1},
    "states": _LINE | {"edgecolor": "#999999", "lw": 0.5},
    "countries": _LINE | {"edgecolor": "#666666", "lw": 0.6},
    "coasts": _LINE | {"edgecolor": "#555555", "lw": 0.5},
}
_WIDE = 70  # degrees of latitude; a wider view has no states and no lakes


def longitude_range(lon: Floats) -> tuple[float, float]:
    """West and east ends of the shortest arc that holds every longitude. East may pass 180."""
    around = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    west = (around[(gaps.argmax() + 1) % around.size] + 180) % 360 - 180
    return west, west + 360 - gaps.max()


def choose_projection(lon: Floats, lat: Floats) -> ccrs.Projection:
    """An equal-area view from above the places, or the whole world if they are too far apart."""
    west, east = longitude_range(lon)
    south, north = np.nanmin(lat), np.nanmax(lat)
    centre_lon, centre_lat = ((west + east) / 2 + 180) % 360 - 180, (south + north) / 2
    if east - west > 180 and (south > 30 or north < -30):
        return ccrs.LambertAzimuthalEqualArea(0, np.copysign(90, centre_lat))
    if np.nanmin(cosine_of_distance(lon, lat, centre_lon, centre_lat)) < np.cos(np.radians(70)):
        return ccrs.Robinson(0 if east - west > 240 else centre_lon)
    return ccrs.LambertAzimuthalEqualArea(centre_lon, centre_lat)


def choose_extent(projection: ccrs.Projection, lon: Floats, lat: Floats, margin: float) -> Extent:
    """Left, right, bottom and top in the projection's units, with `margin` of the size to spare."""
    limits = np.array([projection.x_limits, projection.y_limits])
    points = projection.transform_points(LONLAT, lon.ravel(), lat.ravel())[:, :2]
    points = points[np.isfinite(points).all(axis=1)]
    if isinstance(projection, ccrs.Robinson) or not points.size:
        return tuple(limits.ravel())
    low, high = points.min(axis=0), points.max(axis=0)
    # One station has no size, and a row of them no height.
    longest = (high - low).max() or np.ptp(limits[0]) / 100
    half = np.maximum(high - low, 0.35 * longest) / 2 + margin * longest
    box = ((low + high) / 2)[:, None] + half[:, None] * [-1, 1]
    return tuple(np.clip(box, limits[:, :1], limits[:, 1:]).ravel())


def draw_background(ax: Any, extent: Extent, labels: bool = True) -> None:
    """Give a GeoAxes its extent, its land and its graticule."""
    left, right, bottom, top = extent
    x, y = np.meshgrid(np.linspace(left, right, 400), np.linspace(bottom, top, 300))
    lon, lat = np.moveaxis(LONLAT.transform_points(ax.projection, x, y)[..., :2], -1, 0)
    _draw_outlines(ax, lon, lat)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    meridians, parallels = _graticule(lon, lat)
    lines = ax.gridlines(
        draw_labels={"bottom": "x", "left": "y"} if labels else False,
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlocs=meridians,
        ylocs=parallels,
        color="#777777",
        alpha=0.35,
        linewidth=0.3,
    )
    lines.xlabel_style = lines.ylabel_style = {"size": "small"}


def _graticule(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Round meridians and parallels. Cartopy's own choice fails across the date line."""
    west, east = longitude_range(lon)
    south, north = lat[np.isfinite(lat)].min(), lat[np.isfinite(lat)].max()
    locator = MaxNLocator(6, steps=[1, 2, 3, 5, 10])
    meridians = np.arange(-180, 180, 60) if east - west > 200 else locator.tick_values(west, east)
    parallels = np.asarray(locator.tick_values(south, north))
    return np.unique((np.asarray(meridians) + 180) % 360 - 180), parallels[np.abs(parallels) < 90]


def _draw_outlines(ax: Any, lon: Floats, lat: Floats) -> None:
    """Draw the land, the coasts and the borders in the view (lon, lat)."""
    west, east = longitude_range(np.round(lon, 1))
    south, north = lat[np.isfinite(lat)].min(), lat[np.isfinite(lat)].max()
    if east - west > 300:
        west, east = -180, 180
    ax.set_facecolor(_SEA)
    # Projecting is slow, so first cut out the view, and drop what is too fine to be seen in it.
    finest = (north - south) / 600
    for layer, look in _LAYERS.items():
        if layer in ("states", "lakes") and north - south > _WIDE:
            continue
        pieces = shapely.get_parts(
            np.concatenate(
                [
                    shapely.clip_by_rect(outlines(layer), w - 1, south - 1, e + 1, north + 1)
                    for w, e in [(west, east), (west - 360, east - 360)][: 1 + (east > 180)]
                ]
            )
        )
        least = 0 if layer in ("states", "countries") else 8 * finest
        pieces = shapely.simplify(pieces[shapely.length(pieces) > least], finest)
        if len(pieces):  # in short segments, since a parallel is a curve on most maps
            _add_shapes(ax, shapely.segmentize(pieces, 1.0), look)


def _add_shapes(ax: Any, shapes: Any, look: dict[str, Any]) -> None:
    """Cartopy cuts shapes at a map's seam, which takes seconds. The usual maps need no cutting."""
    projection = ax.projection
    if isinstance(projection, ccrs.LambertAzimuthalEqualArea) or projection == ccrs.Robinson(0):
        moved = shapely.transform(
            shapes, lambda at: projection.transform_points(LONLAT, *at.T)[:, :2]
        )
        if np.isfinite(shapely.get_coordinates(moved)).all():
            ax.add_geometries(moved, projection, **look)
            return
    ax.add_geometries(shapes, LONLAT, **look)
