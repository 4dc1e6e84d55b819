"""``ds.tvd.plot``: the pictures of a record, filled or not, and of a validation."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import xarray as xr

from xtvd._errors import InputError
from xtvd._labels.adjustments import has_adjustment
from xtvd._plots.variable import PlottedVariable, is_validation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Homogenises one variable of a record.
_Adjust = Callable[[xr.Dataset, str], xr.Dataset]


class DatasetPlots:
    """Pictures of a Dataset. Each computes only the part of lazy data that it draws.

    Every method takes ``ax``: matplotlib Axes to draw in (one for each panel), a Figure to add
    them to, or None for a new pyplot figure. It returns the Axes, or an array of them.
    ``variable`` defaults to the first that was filled. ``time`` is one step, a period such as
    ``"2003-08"``, or ``slice(start, end)``, and defaults to the whole record.
    """

    def __init__(self, ds: xr.Dataset | xr.DataArray, adjust: _Adjust | None = None) -> None:
        if isinstance(ds, xr.DataArray):
            ds = ds.to_dataset(name="values" if ds.name is None else ds.name)
        self._ds, self._adjust = ds, adjust

    def series(
        self,
        station: Any = None,
        variable: Hashable | None = None,
        time: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the observations, the fill and its 90% interval, in one panel for each station.

        Parameters
        ----------
        station
            An identifier, a name, a place such as ``{"lon": 4.4, "lat": 51.2}`` (the nearest
            station or grid cell), or a list of up to 12 of these.
        variable, time, ax
            As for every picture.

        Examples
        --------
        >>> import xtvd
        >>> ax = xtvd.open_sample("colorado").tvd.plot.series("Boulder", time=slice("1990", None))
        >>> ax.get_title("left")
        'BOULDER (050848)'
        """
        from xtvd._plots.series import draw_series

        return draw_series(self._record(variable), station, time, ax)

    def map(
        self,
        time: Any = None,
        variable: Hashable | None = None,
        show: str | None = None,
        ax: Any = None,
        *,
        filler: str = "xtvd",
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> "Axes":
        """Draw stations as points, or a grid as a field, on a projection that fits them.

        Parameters
        ----------
        time, variable
            As for every picture. Several steps are averaged.
        show : str, optional
            For a record: ``"value"`` (the default), with filled places marked; ``"sd"`` of the
            filled values; or ``"coverage"``, the share of steps observed. For a validation:
            ``"error"`` (the default, the RMSE), ``"mae"``, ``"bias"``, ``"crps"`` or
            ``"coverage"`` of the 90% interval.
        ax
            A cartopy GeoAxes keeps its projection. Plain Axes get longitude and latitude.
        filler : str
            Whose scores to draw, for a validation.
        cmap, vmin, vmax
            The colour scale. By default it spans the 1st to the 99th percentile.
        """
        from xtvd._plots.maps import draw_map, draw_score_map

        given = {"cmap": cmap, "vmin": vmin, "vmax": vmax}
        colours = {key: value for key, value in given.items() if value is not None}
        if not is_validation(self._ds):
            return draw_map(self._record(variable), time, show or "value", ax, colours)
        if time is not None:
            raise InputError("A validation's scores have no time axis. Leave out time=.")
        return draw_score_map(self._ds, variable, show or "error", filler, ax, colours)

    def gaps(
        self,
        variable: Hashable | None = None,
        time: Any = None,
        order: str = "start",
        ax: Any = None,
    ) -> "Axes":
        """Draw what is observed, filled and missing, as stations by time.

        Where a pixel holds several steps or stations, it blends their colours.

        Parameters
        ----------
        order : str
            Of the stations, from the top: ``"start"`` (first observation), ``"coverage"``,
            ``"file"``, or the name of a station coordinate such as ``"lat"``.
        variable, time, ax
            As for every picture.
        """
        from xtvd._plots.availability import draw_gaps

        return draw_gaps(self._record(variable), time, order, ax)

    def breaks(self, station: Any, variable: Hashable | None = None, ax: Any = None) -> "Axes":
        """Draw a station's difference from its neighbours, its fitted offset, and its breaks.

        The output of `homogenize` is drawn as it is. Any other record is searched first, with
        default options.

        Parameters
        ----------
        station
            An identifier, a name or a place, as for `series`.
        variable, ax
            As for every picture.
        """
        from xtvd._plots.breaks import draw_breaks
        from xtvd._plots.sites import SiteIndex

        record = self._record(variable)
        if "member" in record.space:
            raise InputError("Breaks are drawn from the homogenised record, not from its members.")
        name, site = str(record.name), SiteIndex(record.ds, record.space).find(station)
        if self._adjust is not None and not has_adjustment(record.ds, name):
            record = PlottedVariable.of(self._adjust(self._ds, name), name)
        return draw_breaks(record, site, ax)

    def errors(
        self, variable: Hashable | None = None, score: str = "rmse", ax: Any = None
    ) -> "Axes":
        """Draw a validation's error against the length of the gap, beside the baselines.

        Whole years, if any were withheld, stand apart at the right.

        Parameters
        ----------
        score : {"rmse", "mae", "bias", "crps", "coverage"}
        variable, ax
            As for every picture.
        """
        from xtvd._plots.scores import draw_errors

        return draw_errors(self._ds, variable, score, ax)

    def calibration(
        self, variable: Hashable | None = None, filler: str = "xtvd", ax: Any = None
    ) -> "Axes":
        """Draw a validation's real against nominal coverage, for each kind of gap.

        Parameters
        ----------
        filler : str
            Whose intervals to check: xtvd's or a baseline's.
        variable, ax
            As for every picture.
        """
        from xtvd._plots.scores import draw_calibration

        return draw_calibration(self._ds, variable, filler, ax)

    def _record(self, variable: Hashable | None) -> PlottedVariable:
        if is_validation(self._ds):
            raise InputError(
                "This Dataset is a validation, with no series in it. Draw it with errors(), "
                "calibration() or map()."
            )
        return PlottedVariable.of(self._ds, variable)

    def __repr__(self) -> str:
        return "<xtvd pictures: series(), map(), gaps(), breaks(), errors(), calibration()>"
