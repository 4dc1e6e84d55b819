"""Draw one number for each site: stations as points, grids as fields."""

from collections.abc import Hashable
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from xtvd._errors import InputError
from xtvd._labels import find_positions
from xtvd._plots import basemap, style
from xtvd._plots.sites import Floats, SiteIndex
from xtvd._plots.station_names import name_stations
from xtvd._plots.variable import long_name

Mask = NDArray[np.bool_]

_PLANES = (("y", "x"), ("y_position", "x_position"))


def can_map(sites: SiteIndex) -> bool:
    return _obstacle(sites) is None


def _obstacle(sites: SiteIndex) -> str | None:
    """Why these sites do not fit on one map, if they do not."""
    lon, lat, _ = find_positions(sites.ds)
    if lon is None or lat is None or sites.positions() is None:
        if _plane(sites):
            return None
        return (
            "A map needs the stations' positions. Give open_stations their list as stations=, or "
            "add coordinates named lon and lat, in degrees, with ds.assign_coords."
        )
    levels = [d for d in sites.space if d not in lon.dims + lat.dims and sites.ds.sizes[d] > 1]
    if levels:
        return f"A map shows one {levels[0]!r} at a time. Select one with ds.sel or ds.isel."
    return None


def _plane(sites: SiteIndex) -> tuple[Hashable, ...]:
    """The names of y and x: a grid's own axes, or the coordinates of stations on a plane."""
    if len(sites.space) == 2:
        return sites.space
    numeric = {
        name
        for name, variable in sites.ds.variables.items()
        if variable.ndim == 1 and variable.dims == sites.space and variable.dtype.kind in "fiu"
    }
    return next((pair for pair in _PLANES if numeric.issuperset(pair)), ())


class Places:
    """Where to draw each site: `x` and `y`, of shape (stations,) or (rows, columns).

    They are longitude and latitude if `on_globe`, and else coordinates on a plane. `is_field` says
    that they form a grid, to be drawn as a mesh and not as points.
    """

    def __init__(self, sites: SiteIndex) -> None:
        if obstacle := _obstacle(sites):
            raise InputError(obstacle)
        self.sites = sites
        positions = sites.positions()
        self.on_globe = positions is not None
        if positions is None:
            self.y, self.x = (self._along(name) for name in _plane(sites))
        else:
            # Ocean products often carry a depth axis of one level.
            self.x, self.y = (np.atleast_1d(np.squeeze(each)) for each in positions)
            self.projection = basemap.choose_projection(self.x, self.y)
        self.is_field = (
            self.x.ndim == 2 and min(self.x.shape) > 1 and np.isfinite(self.x + self.y).all()
        )

    def _along(self, dim: Any) -> Floats:
        axis = self.sites.ds[dim]
        numeric = axis if axis.dtype.kind in "fiu" else axis.copy(data=np.arange(axis.size))
        return self.sites.spread(numeric).astype(float)

    def panels(self, ax: Any, count: int = 1) -> list[Axes]:
        """The caller's axes or new ones, two in a row, each with its background drawn."""
        if style.is_figure(ax):
            columns = min(count, 2)
            rows, width = -(-count // columns), 7.0 if count == 1 else 4.8
            height = np.clip((width - 1.6) * self.aspect(), 2, 5.5 if count == 1 else 4) + 0.9
            figure = style.figure_for(ax, (width * columns, height * rows), "compressed")
            kind = {"projection": self.projection} if self.on_globe else {}
            axes = [figure.add_subplot(rows, columns, i + 1, **kind) for i in range(count)]
        else:
            axes = style.given_axes(ax, count)
        for panel in axes:
            self._frame(panel, labels=count == 1)
        return axes

    def _extent(self, projection: ccrs.Projection) -> basemap.Extent:
        return basemap.choose_extent(projection, self.x, self.y, 0.02 if self.is_field else 0.05)

    def aspect(self) -> float:
        if not self.on_globe:
            return 0.8
        left, right, bottom, top = self._extent(self.projection)
        return (top - bottom) / (right - left)

    def _frame(self, ax: Any, labels: bool) -> None:
        if not self.on_globe:
            for axis, dim in zip((ax.yaxis, ax.xaxis), _plane(self.sites), strict=True):
                data = self.sites.ds[dim]
                axis.set_label_text(style.label(long_name(data), data.attrs.get("units")))
        elif hasattr(ax, "projection"):
            basemap.draw_background(ax, self._extent(ax.projection), labels)
        else:
            ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
            ax.set_aspect(1 / max(0.2, np.cos(np.radians(np.nanmean(self.y)))))

    def draw(
        self,
        ax: Axes,
        values: Floats,
        text: str,
        filled: Mask | None = None,
        blank: str | None = None,
        **colours: Any,
    ) -> None:
        """Colour the sites by `values`, with a colour bar that says `text`.

        With `filled`, those sites are marked, and a legend tells them from the observed ones.
        With `blank`, stations that have no value get a cross, which the legend calls that.
        """
        values = np.reshape(values, self.x.shape).astype(float)
        marked = None if filled is None else filled.reshape(values.shape)
        colours, extend = _colour_scale(values, colours)
        if self.is_field:
            artist, handles = self._field(ax, values, marked, colours)
        else:
            artist, handles = self._points(ax, values, marked, blank, colours)
            if len(self.sites.space) == 1:
                name_stations(ax, self.sites, *self._on_page(ax), values)
        bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.03, 0, 0.035, 1)), extend=extend)
        bar.set_label(text)
        bar.ax.tick_params(labelsize="small")
        for name, handle in handles.items():
            handle.set_label(name)
        if handles:
            style.legend_below(ax, list(handles.values()), 32 if ax.get_xlabel() else 16)

    def _on_page(self, ax: Any) -> tuple[Floats, Floats]:
        """The sites in the data coordinates of `ax`."""
        if not self.on_globe:
            return self.x, self.y
        if hasattr(ax, "projection"):
            points = ax.projection.transform_points(basemap.LONLAT, self.x, self.y)
            return points[..., 0], points[..., 1]
        if self.is_field:
            return _unwrapped(self.x), self.y
        west, east = basemap.longitude_range(self.x)
        start = (west + east) / 2 - 180
        return start + (self.x - start) % 360, self.y

    def _points(
        self,
        ax: Axes,
        values: Floats,
        filled: Mask | None,
        blank: str | None,
        colours: dict[str, Any],
    ) -> tuple[Any, dict[str, Line2D]]:
        x, y = self._on_page(ax)
        width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        size = np.clip(1100 * width**1.5 / values.size, 4, 50)
        known, handles = np.isfinite(values), {}
        if blank and not known.all():
            look: dict[str, Any] = {"marker": "x", "color": style.MUTED}
            ax.scatter(x[~known], y[~known], s=size / 3, lw=0.5, zorder=2, label=blank, **look)
            handles[blank] = _key("x", mec=style.MUTED)
        groups = {"stations": known}
        if filled is not None:
            groups = {"observed": known & ~filled, "filled": known & filled}
        keys = {}
        for name, at in groups.items():
            marker, edge, line = (
                ("D", "black", 0.8) if name == "filled" else ("o", "#00000080", 0.3)
            )
            look = {"marker": marker, "edgecolors": edge, "linewidths": line, "zorder": 3}
            artist = ax.scatter(x[at], y[at], size, values[at], label=name, **look, **colours)
            if filled is not None and at.any():
                keys[name] = _key(marker, mec=edge, mfc="#BBBBBB")
        return artist, keys | handles

    def _field(
        self, ax: Any, values: Floats, filled: Mask | None, colours: dict[str, Any]
    ) -> tuple[Any, dict[str, Line2D]]:
        x, y = self._on_page(ax)
        seamless = isinstance(getattr(ax, "projection", None), ccrs.LambertAzimuthalEqualArea)
        if hasattr(ax, "projection") and self.on_globe and not seamless:
            # Cells may straddle the edge of this map, and cartopy knows how to cut them.
            corners = _corners(_unwrapped(self.x)), _corners(self.y).clip(-90, 90)
            colours = colours | {"transform": basemap.LONLAT}
        else:
            corners = _corners(x), _corners(y)
        mesh = ax.pcolormesh(*corners, np.ma.masked_invalid(values), rasterized=True, **colours)
        if filled is None or not filled.any():
            return mesh, {}
        stride = -(-max(values.shape) // 80)
        dots = np.zeros_like(filled)
        dots[stride // 2 :: stride, stride // 2 :: stride] = True
        dots &= filled
        look: dict[str, Any] = {"c": "black", "edgecolors": "white", "linewidths": 0.2}
        ax.scatter(x[dots], y[dots], s=2.5, zorder=3, label="filled", **look)
        return mesh, {"filled": _key(".", mec="none", mfc="black")}


def _key(marker: str, **look: Any) -> Line2D:
    return Line2D([], [], marker=marker, ls="", ms=6, mew=0.7, **look)


def _colour_scale(values: Floats, colours: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Limits that one wild station cannot stretch, and the ends of the bar that values pass."""
    known = values[np.isfinite(values)]
    colours = {key: value for key, value in colours.items() if value is not None}
    centred = colours.pop("centred", False)
    if not known.size:
        return {"vmin": 0, "vmax": 1} | colours, "neither"
    low, high = np.percentile(known, [1, 99]) if known.size > 100 else (known.min(), known.max())
    if low == high:
        low, high = known.min(), known.max()
    if centred:
        low, high = -max(-low, high), max(-low, high)
    low, high = colours.get("vmin", low), colours.get("vmax", high)
    if high <= low:
        spread = 0.1 * abs(low) or 1.0
        given_top = "vmax" in colours and "vmin" not in colours
        low, high = (high - spread, high) if given_top else (low, low + spread)
    beyond = int(known.min() < low) + 2 * int(known.max() > high)
    return colours | {"vmin": low, "vmax": high}, ("neither", "min", "max", "both")[beyond]


def _unwrapped(lon: Floats) -> Floats:
    return np.unwrap(np.unwrap(lon, period=360, axis=0), period=360, axis=1)


def _corners(centres: Floats) -> Floats:
    """Cell corners (rows + 1, columns + 1), halfway between the centres."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4
