"""Write stations' names on a map, as many as fit without covering each other."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from xtvd._plots import style
from xtvd._plots.sites import Floats, SiteIndex

# A larger network gets only the names of the stations with the most unusual values.
_MOST_FOR_ALL, _UNUSUAL = 40, 8
_SIZE, _GAP = 6.5, 4.0  # of the letters, and between a station and its name, in points


def name_stations(ax: Axes, sites: SiteIndex, x: Floats, y: Floats, values: Floats) -> None:
    """Name the stations at (x, y), those whose `values` are farthest from the median first."""
    known = np.isfinite(values)
    distance = np.abs(values - np.median(values[known])) if known.any() else values
    order = np.argsort(-np.where(known, distance, -1), kind="stable")
    order = order[np.isfinite(x + y)[order]][:_MOST_FOR_ALL]
    most = len(order) if sites.size <= _MOST_FOR_ALL else _UNUSUAL
    ax.autoscale_view()
    ax.apply_aspect()
    scale = 72 / ax.figure.dpi
    frame, taken = ax.bbox.get_points() * scale, np.empty((0, 2, 2))
    points = ax.transData.transform(np.column_stack([x, y])) * scale
    for site, name in zip(order, sites.short_names(order), strict=True):
        size, free = np.array([0.68 * _SIZE * len(name), 1.3 * _SIZE]), []
        for side in np.array([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
            offset = side * (_GAP, _GAP / 2)
            box = np.sort([points[site] + offset, points[site] + offset + side * size], axis=0)
            covers = ((box[0] < taken[:, 1]) & (box[1] > taken[:, 0])).all(1).any()
            if not covers and (box[0] >= frame[0]).all() and (box[1] <= frame[1]).all():
                crossed = ((points > box[0] - 2) & (points < box[1] + 2)).all(1).sum()
                free.append((crossed, box, offset))
        if free:
            _, box, offset = min(free, key=lambda place: place[0])
            taken = np.concatenate([taken, [box]])
            _write(ax, name, (x[site], y[site]), offset, over_stations=sites.size > _MOST_FOR_ALL)
        if len(taken) == most:
            return


def _write(
    ax: Axes, name: str, at: tuple[float, float], offset: Floats, over_stations: bool
) -> None:
    ax.annotate(
        style.plain(name),
        at,
        tuple(offset),
        textcoords="offset points",
        ha="left" if offset[0] > 0 else "right",
        va="bottom" if offset[1] > 0 else "top",
        size=_SIZE,
        zorder=4 if over_stations else 2.5,  # in a dense network, the dots would hide it
        in_layout=False,
        path_effects=[withStroke(linewidth=1.8, foreground="white")],
    )
