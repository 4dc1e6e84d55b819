"""What the report says of a homogenised variable: its breaks, and its trends before and after."""

import dask
import numpy as np
import xarray as xr

from xtvd._core.arrays import Floats
from xtvd._labels import Frame, tidy
from xtvd._labels.adjustments import ListedBreak, listed_breaks
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import PlottedVariable, is_observed

_FEWEST_YEARS = 5


def break_rows(record: PlottedVariable) -> list[ListedBreak]:
    """The breaks within the stations and the period that the record still has, with full names."""
    frame, sites = _frame(record), SiteIndex(record.ds, record.space)
    names = dict(zip(frame.sites.labels, sites.names(range(sites.size)), strict=True))
    first, last = frame.time_axis.ticks[[0, -1]]
    return [
        one._replace(station=names[one.station])
        for one in listed_breaks(record.ds, str(record.name))
        if one.station in names and first < one.tick <= last
    ]


def decadal_trends(record: PlottedVariable) -> Floats:
    """Each station's linear trend before the adjustment and after it, (2, M).

    It is that of the annual means of the years that are complete and at least half observed.
    """
    year, record = _frame(record).time_axis.year or 1.0, record.streamed()
    steps = max(round(year), 1)
    if record.n_steps < _FEWEST_YEARS * steps:
        return np.full((2, record.n_sites), np.nan)

    def yearly(data: xr.DataArray) -> xr.Variable:
        return data.variable.astype(float).coarsen({record.time: steps}, np.mean, boundary="trim")

    parts = record.values, record.ds[f"{record.name}_adjustment"], is_observed(record.flags)
    after, added, observed = (
        part.values.reshape(-1, record.n_sites) for part in dask.compute(*map(yearly, parts))
    )
    used = (observed >= 0.5) & ~np.isnan(after)
    count = np.where(used.sum(0) >= _FEWEST_YEARS, used.sum(0), np.nan)
    decades = np.arange(len(used))[:, None] * steps / year / 10
    decades = used * (decades - np.sum(decades * used, 0) / count)
    return np.sum(decades * np.nan_to_num([after - added, after]), 1) / np.sum(decades**2, 0)


def _frame(record: PlottedVariable) -> Frame:
    return tidy(record.streamed().ds, (record.time, *map(str, record.space)), str(record.name))
