"""A station's observations, its fill and the band around the fill."""

from typing import Any

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from xtvd._errors import InputError
from xtvd._flags import Flag
from xtvd._plots import style
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import (
    SUFFIXES,
    PlottedVariable,
    is_estimated,
    is_observed,
    long_name,
    time_texts,
)

_MOST_STATIONS = 12


def draw_series(record: PlottedVariable, station: Any, time: Any, ax: Any) -> Any:
    if isinstance(station, xr.DataArray | np.ndarray):
        station = np.asarray(station).tolist()
    stations = list(station) if isinstance(station, list | tuple | range) else [station]
    if not 1 <= len(stations) <= _MOST_STATIONS:
        raise InputError(
            f"series() draws 1 to {_MOST_STATIONS} stations, not {len(stations)}. "
            "For a whole network use gaps() or map()."
        )
    sites = SiteIndex(record.ds, record.space)
    return draw_sites(record.regular().during(time), [sites.find(one) for one in stations], ax)


def draw_sites(record: PlottedVariable, chosen: list[int], ax: Any) -> Any:
    """One panel for each of the sites `chosen`, by flat index."""
    sites = SiteIndex(record.ds, record.space)
    wanted = [record.name, *(f"{record.name}{suffix}" for suffix in SUFFIXES)]
    ds = record.ds[[name for name in wanted if name in record.ds.data_vars]]
    # One computation, so that stations in the same chunk share its work.
    loaded = dask.compute(*(ds.isel(sites.indexers(site)) for site in chosen))

    axes = style.stacked_panels(ax, len(chosen), (9, 1.1 + 1.9 * len(chosen)))
    for panel, one, name in zip(axes, loaded, sites.names(chosen), strict=True):
        draw_one(panel, PlottedVariable(one.load(), record.name, record.time), name)
    if style.is_figure(ax):
        for panel in axes[:-1]:
            panel.set_xlabel("")
    add_legend(axes)
    return style.returned(axes)


def add_legend(axes: list[Axes]) -> None:
    """One legend for all the panels, under the last."""
    handles = {
        text: handle
        for panel in axes
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if handles:
        style.legend_below(axes[-1], list(handles.values()), 32 if axes[-1].get_xlabel() else 18)


def draw_one(ax: Axes, record: PlottedVariable, station: str) -> None:
    """The series of a record that holds this one station."""
    style.title(ax, f"station {station}" if station.isdecimal() else station)
    x = style.time_axis(ax, record.ds[record.time])
    values, flags = record.values.values.astype(float), record.flags
    observed, estimated = is_observed(flags).values, is_estimated(flags).values
    width = 1.1 if x.size < 1000 else 0.6
    own, other = (
        ("wholly observed", "with gaps filled") if record.is_aggregate else ("observed", "filled")
    )

    if (flags == int(Flag.ADJUSTED)).any():
        own = "observed, and adjusted"
    _line(ax, x, values, observed, color=style.OBSERVED, lw=width, label=own, zorder=3)
    if estimated.any():
        # Reaching the observations on both sides gives a gap of one step a line and a band too.
        joined = estimated | (_beside(estimated) & observed)
        _line(ax, x, values, joined, color=style.FILLED, lw=width, label=other, zorder=2.5)
        _band(ax, x, record, estimated, joined)
    for flag, marker, text in [
        (Flag.OUTLIER_REPLACED, "X", "outlier replaced"),
        (Flag.OUTLIER_KEPT, "o", "outlier kept"),
    ]:
        at = flags.values == flag
        if at.any():
            ax.plot(x[at], values[at], marker, ms=6, mfc="none", mec="k", label=text, zorder=4)
    if (signal := record.companion("signal")) is not None:
        ax.plot(x, signal.values, color=style.PALETTE[2], lw=width, label="signal")
    truth = record.ds.coords.get("truth")
    if truth is not None and truth.dims == (record.time,):
        ax.plot(x, truth.values, color=style.MUTED, lw=width, ls="--", label="truth")
    if x.size > 1:
        margin = (x[1] - x[0]) / 2 * record.is_aggregate  # or a first period would hide in the axis
        ax.set_xlim(x.min() - margin, x.max() + margin)
    if record.is_aggregate and 1 < x.size < 6:  # ticks between them would suggest finer steps
        ax.set_xticks(x, time_texts(record.ds[record.time]))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(style.label(long_name(record.values), record.values.attrs.get("units"), 22))


def _line(ax: Axes, x: NDArray[Any], y: NDArray[Any], at: NDArray[np.bool_], **look: Any) -> None:
    """A line through the steps `at`, with a dot for each that has no neighbour to join."""
    alone = at & ~_beside(at)
    if alone.any():
        look |= {"marker": ".", "ms": 3 * look["lw"] + 1, "markevery": alone, "mew": 0}
    if at.any():
        ax.plot(x, np.where(at, y, np.nan), **look)


def _band(
    ax: Axes,
    x: NDArray[Any],
    record: PlottedVariable,
    estimated: NDArray[np.bool_],
    joined: NDArray[np.bool_],
) -> None:
    values, sd = record.values.values, record.companion("sd")
    quantiles = record.companion("quantile")
    # Quantiles follow a skewed or bounded variable, such as rain, where mean ± sd does not.
    if quantiles is not None and quantiles.size > values.size:
        (dim,) = set(quantiles.dims) - {record.time}
        ends = quantiles.sortby(dim).isel({dim: [0, -1]}).transpose(dim, ...)
        low, high = ends.values
        first, last = 100 * ends[dim].values
        text = f"{first:g}% to {last:g}% quantiles"
    elif sd is not None and sd.notnull().any():
        half = style.Z_90 * sd.values
        low, high = np.clip([values - half, values + half], *record.bounds)
        text = "90% interval"
    else:
        return
    low, high = (np.where(estimated, edge, values) for edge in (low, high))
    ax.fill_between(
        x, low, high, where=joined.tolist(), color=style.FILLED, alpha=0.25, lw=0, label=text
    )
    if (alone := joined & ~_beside(joined)).any():  # a band of one step has no width
        ax.vlines(x[alone], low[alone], high[alone], color=style.FILLED, alpha=0.25, lw=4)


def _beside(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    padded = np.pad(mask, 1)
    return padded[:-2] | padded[2:]
