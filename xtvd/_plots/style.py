"""What all the pictures share: colours, axes, labels and the time axis."""

import textwrap
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from xtvd._cf.units import units_text
from xtvd._errors import InputError
from xtvd._plots.variable import long_name, time_texts

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
OBSERVED, FILLED, MUTED = "#16405F", "#D55E00", "#8C8C8C"
MARKERS = "os^Dv<>P"

# Half the width of a normal distribution's central 90%, in sds.
Z_90 = 1.6448536269514722


def figure_for(
    target: FigureBase | None, size: tuple[float, float], layout: str = "constrained"
) -> Any:
    """`target`, or a new pyplot figure of `size` inches."""
    if target is not None:
        return target
    # Not at the top: the report draws on figures of its own, and must not start a GUI backend.
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout=layout)


def is_figure(ax: Any) -> bool:
    """Whether the picture is to make its own axes."""
    return ax is None or isinstance(ax, FigureBase)


def given_axes(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(item, Axes) for item in axes):
        raise InputError(
            f"This picture has {count} panel{'s' * (count > 1)}: give ax= that many matplotlib "
            "Axes, or a Figure, or leave it out."
        )
    return axes


def one_panel(ax: Any, size: tuple[float, float]) -> Axes:
    return stacked_panels(ax, 1, size)[0]


def stacked_panels(ax: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """The caller's axes, or `count` new ones above each other that share their x axis."""
    if not is_figure(ax):
        return given_axes(ax, count)
    axes = list(figure_for(ax, size).subplots(count, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def returned(axes: list[Axes]) -> Any:
    """One Axes or an array of them, as `matplotlib.pyplot.subplots` gives."""
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def plain(text: Any) -> str:
    """Users' text, safe from being read as mathtext."""
    return str(text).replace("$", r"\$")


def label(quantity: str, units: Any = None, width: int = 45) -> str:
    """``quantity (units)``, wrapped to fit beside an axis."""
    unit = units_text(units)
    return plain(textwrap.fill(f"{quantity} ({unit})" if unit else quantity, width))


def title(ax: Axes, text: str) -> None:
    # A fixed height: matplotlib cannot place a title by itself above cartopy's hidden labels.
    ax.set_title(plain(text), loc="left", fontsize="medium", y=1.0)


def legend_below(ax: Axes, handles: list[Any], points: float = 22) -> None:
    """One row of legend, `points` under the axes, where it hides no data."""
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=points / 8,
        ncols=min(len(handles), 5),
        fontsize="small",
        frameon=False,
        handletextpad=0.5,
        columnspacing=1.5,
    )


def time_axis(ax: Axes, time: xr.DataArray) -> NDArray[Any]:
    """Set up the x axis for `time`, of any calendar, and give each step's place on it."""
    index = time.to_index()
    if time.dtype.kind == "M":
        locator = mdates.AutoDateLocator(minticks=4, maxticks=9)
        ax.xaxis_date()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        return mdates.date2num(index.tz_localize(None).to_numpy())
    if isinstance(index, xr.CFTimeIndex):
        return _calendar_axis(ax, time)
    if time.dtype.kind == "m":
        ax.set_xlabel(label(long_name(time), "days"))
        return time.values / np.timedelta64(1, "D")
    ax.set_xlabel(label(long_name(time), time.attrs.get("units")))
    return time.values.astype(float) if time.dtype.kind in "fiu" else np.arange(float(time.size))


def _calendar_axis(ax: Axes, time: xr.DataArray) -> NDArray[Any]:
    """Matplotlib has no model calendars, so draw in fractional years and write the ticks here."""
    years = time.dt.decimal_year.values
    if np.ptp(years) >= 3:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:.0f}")
    else:
        starts = np.flatnonzero(np.diff(time.dt.month.values, prepend=0))[1:]
        ticks = starts if starts.size >= 3 else np.arange(time.size)
        ticks = ticks[:: -(-ticks.size // 5)]
        ax.set_xticks(years[ticks], time_texts(time[ticks]))
    ax.set_xlabel(f"{time.dt.calendar} calendar")
    return years
