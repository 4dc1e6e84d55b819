"""The projection, extent and background of a map. Nothing here ever starts a download."""

from functools import cache
from pathlib import Path
from typing import Any

import cartopy
import cartopy.crs as ccrs
import numpy as np
import shapely
from cartopy.io import Downloader, shapereader
from matplotlib.image import imread
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from xtvd._errors import notify
from xtvd._plots.sites import Floats, cosine_of_distance

Extent = tuple[float, float, float, float]

LONLAT = ccrs.PlateCarree()
_SCALES = ("10m", "50m", "110m")
_LAYERS = (
    ("physical", "land", {"facecolor": "#EFEDE8", "edgecolor": "none", "zorder": 0}),
    ("physical", "coastline", {"facecolor": "none", "edgecolor": "#555555", "lw": 0.4}),
    (
        "cultural",
        "admin_0_boundary_lines_land",
        {"facecolor": "none", "edgecolor": "#999999", "lw": 0.3},
    ),
)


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
    if not _draw_natural_earth(ax, lon, lat):
        _say_no_coastlines()
        ax.imshow(
            _relief(lon, lat), extent=extent, origin="lower", transform=ax.projection, zorder=0
        )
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


def _draw_natural_earth(ax: Any, lon: Floats, lat: Floats) -> bool:
    """Draw the layers that are on disk, for the view (lon, lat). False if there is no coast."""
    west, east = longitude_range(np.round(lon, 1))
    south, north = lat[np.isfinite(lat)].min(), lat[np.isfinite(lat)].max()
    if east - west > 300:
        west, east = -180, 180
    detail = int(np.searchsorted([12, 90], north - south))
    scales = sorted(_SCALES, key=lambda scale: abs(_SCALES.index(scale) - detail))
    paths = [
        next(filter(None, (_on_disk(category, name, scale) for scale in scales)), None)
        for category, name, _ in _LAYERS
    ]
    if paths[0] is None and paths[1] is None:
        return False
    for path, (_, _, look) in zip(paths, _LAYERS, strict=True):
        if path is not None:
            # Projecting whole continents takes seconds, so cut out the view first.
            pieces = np.concatenate(
                [
                    shapely.clip_by_rect(_shapes(path), w - 1, south - 1, e + 1, north + 1)
                    for w, e in [(west, east), (west - 360, east - 360)][: 1 + (east > 180)]
                ]
            )
            ax.add_geometries(pieces[~shapely.is_empty(pieces)], LONLAT, **{"zorder": 1.6} | look)
    return True


def _on_disk(category: str, name: str, scale: str) -> Path | None:
    source = Downloader.from_config(("shapefiles", "natural_earth", scale, category, name))
    keys = {"config": cartopy.config, "category": category, "name": name, "resolution": scale}
    places = (source.pre_downloaded_path(keys), source.target_path(keys))
    return next((Path(place) for place in places if place and Path(place).is_file()), None)


@cache
def _shapes(path: Path) -> NDArray[Any]:
    return shapely.get_parts(list(shapereader.Reader(path).geometries()))


@cache
def _say_no_coastlines() -> None:
    """Cached, so that a process hears it once."""
    notify(
        "Maps show shaded relief without coastlines, because Natural Earth is not on this machine. "
        "To get it, run `cartopy_feature_download physical cultural` while online, or set "
        "CARTOPY_DATA_DIR to a copy."
    )


def _relief(lon: Floats, lat: Floats) -> Floats:
    """Cartopy's relief image at these places, as RGBA, paled so that the data stand out."""
    image = _relief_image()
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    rows = (90 - np.where(on_earth, lat, 0)) / 180 * image.shape[0] - 0.5
    columns = (np.where(on_earth, lon, 0) + 180) / 360 * image.shape[1] - 0.5
    bands = [
        map_coordinates(image[..., i], [rows, columns], order=1, mode="nearest") for i in range(3)
    ]
    return np.stack([*(0.55 + 0.45 * band for band in bands), on_earth], axis=-1).clip(0, 1)


@cache
def _relief_image() -> NDArray[Any]:
    folder = Path(cartopy.config["repo_data_dir"]) / "raster" / "natural_earth"
    return imread(folder / "50-natural-earth-1-downsampled.png")
