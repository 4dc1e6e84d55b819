"""A homogenised station's difference from its neighbours, its offset and its breaks."""

from typing import Any

import dask
import numpy as np
from matplotlib.axes import Axes

from xtvd._core.arrays import Floats
from xtvd._core.offsets.monthly import Months
from xtvd._labels import Frame, inspect, tidy
from xtvd._labels.adjustments import is_by_factor, listed_breaks
from xtvd._labels.monthly import monthly_series, months_of_record
from xtvd._plots import style
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import PlottedVariable, long_name

_NEIGHBOURS = 8


def draw_breaks(record: PlottedVariable, site: int, ax: Any) -> Axes:
    name = str(record.name)
    frame = tidy(record.ds, (record.time, *map(str, record.space)), name)
    months, by_factor = months_of_record(frame), is_by_factor(record.ds, name)
    offset, sd = _monthly_offset(frame, name, site, months, by_factor)
    difference = _difference(frame, name, site, by_factor)
    # The adjusted station agrees with its neighbours, whatever the constant between them.
    if (known := ~np.isnan(difference)).any():
        difference += offset - difference[known].mean()
    shown = np.exp if by_factor else np.asarray

    panel = style.one_panel(ax, (9, 3.4))
    steps = style.time_axis(panel, PlottedVariable.of(frame.dataset, name).ds[record.time])
    x = np.bincount(months.of_step, steps) / np.bincount(months.of_step)
    look: dict[str, Any] = {"color": style.MUTED, "ms": 4.5, "mew": 0}
    panel.plot(x, shown(difference), ".", label="raw, against the neighbours", **look)
    panel.plot(x, shown(offset), color=style.OBSERVED, lw=1.4, label="fitted offset")
    band = shown(offset - style.Z_90 * sd), shown(offset + style.Z_90 * sd)
    panel.fill_between(x, *band, color=style.OBSERVED, alpha=0.25, lw=0, label="90% interval")

    ticks, text = frame.time_axis.ticks, "break, and its probability"
    for one in listed_breaks(record.ds, name):
        if one.station == frame.sites.labels[site] and ticks[0] < one.tick <= ticks[-1]:
            at, dashes = steps[round(one.tick - ticks[0])], "-" if one.probability > 0.5 else ":"
            panel.axvline(at, color=style.FILLED, lw=1, ls=dashes, label=text)
            place: dict[str, Any] = {
                "transform": panel.get_xaxis_transform(),
                "ha": "right",
                "va": "top",
            }
            panel.text(at, 0.99, f"{one.probability:.2f}", rotation=90, size="small", **place)
            text = "_"
    quantity, units = long_name(record.values), record.values.attrs.get("units")
    label = (f"ratio of {quantity}", None) if by_factor else (f"difference in {quantity}", units)
    panel.set_ylabel(style.label(*label, 30))
    if by_factor:
        panel.set_yscale("log", base=2)
        panel.yaxis.set_major_formatter("{x:g}")
    title = SiteIndex(record.ds, record.space).names([site])[0]
    style.title(panel, f"station {title}" if title.isdecimal() else title)
    style.legend_below(
        panel, panel.get_legend_handles_labels()[0], 32 if panel.get_xlabel() else 18
    )
    return panel


def _monthly_offset(
    frame: Frame, name: str, site: int, months: Months, by_factor: bool
) -> tuple[Floats, Floats]:
    """What was taken off each month, and its sd, (T,); for an amount, as logarithms of factors."""
    stored = (frame.dataset.variables[name + end] for end in ("_adjustment", "_adjustment_sd"))
    columns = dask.compute(*(x[:, site] for x in (frame.matrix(name), *map(frame.stack, stored))))
    observed = ~np.isnan(columns[0])
    total, added, sd = (np.bincount(months.of_step, np.where(observed, x, 0)) for x in columns)
    count = total if by_factor else np.bincount(months.of_step, observed)
    count = np.where(count > 0, count, np.nan)
    return np.log1p(-added / count) if by_factor else -added / count, sd / count


def _difference(frame: Frame, name: str, site: int, by_factor: bool) -> Floats:
    """The adjusted site's monthly anomaly less the mean of its best neighbours' that reported."""
    series, unit = monthly_series(frame, name, inspect(frame, name, quiet=True), by_factor)
    near = series.anomalies[:, series.neighbours.sites[site, series.neighbours.usable[site]]]
    used = ~np.isnan(near) & (np.cumsum(~np.isnan(near), axis=1) <= _NEIGHBOURS)
    mean = np.sum(near, axis=1, where=used) / np.where(used.any(1), used.sum(1), np.nan)
    return unit * (series.anomalies[:, site] - mean)
