"""Which stations have values when: one image, however large the network."""

from typing import Any

import dask
import dask.array as da
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from numpy.typing import NDArray

from xtvd._errors import InputError
from xtvd._plots import style
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import PlottedVariable, is_estimated, is_observed, listed, long_name

# Dark, middle and light, so that a blend of them still reads as more or less observed.
COLOURS = {"observed": style.OBSERVED, "filled": "#F0A868", "missing": "#F2F2F2"}
# No more bins than the default figure has pixels, or the renderer would skip some.
_MOST_COLUMNS, _MOST_ROWS = 750, 400
_MOST_NAMED_ROWS, _INCHES_A_NAME = 40, 0.12
_MOST_COUNTS = 10_000_000
_ORDERS = {"start": "by first observation", "coverage": "by coverage", "file": "in file order"}


def draw_gaps(record: PlottedVariable, time: Any, order: str, ax: Any) -> Axes:
    sites = SiteIndex(record.ds, record.space)
    keys = [
        str(name)
        for name, variable in record.ds.variables.items()
        if variable.dims and set(variable.dims) <= set(record.space)
    ]
    if order not in _ORDERS and order not in keys:
        raise InputError(f"order={order!r} is unknown. Choose {listed([*_ORDERS, *keys])}.")
    record = record.regular().during(time).streamed()

    n_columns = int(np.clip(_MOST_COUNTS // sites.size, 10, _MOST_COLUMNS))
    width = -(-record.n_steps // n_columns)
    observed, estimated = dask.compute(
        *(_count_in_bins(test(record.flags).data, width) for test in (is_observed, is_estimated))
    )
    observed, estimated = (counts.reshape(-1, sites.size).T for counts in (observed, estimated))
    rows = _ordered(observed, order, sites)
    if len(sites.space) > 1 and (observed.any() or estimated.any()):
        # Land in a field of the sea is no gap.
        rows = rows[(observed.any(axis=1) | estimated.any(axis=1))[rows]]

    height = -(-rows.size // _MOST_ROWS)
    row_starts = np.arange(0, rows.size, height)
    cells = np.outer(
        np.diff(row_starts, append=rows.size),
        np.diff(np.arange(0, record.n_steps, width), append=record.n_steps),
    )
    counts = [np.add.reduceat(each[rows], row_starts) for each in (observed, estimated)]
    counts.append(cells - counts[0] - counts[1])
    shares = np.stack(counts, axis=-1) / cells[..., None]

    named, few = len(sites.space) < 2, rows.size <= _MOST_NAMED_ROWS
    panel = style.one_panel(ax, (9, 1.6 + 0.14 * rows.size if named and few else 5))
    x = style.time_axis(panel, record.ds[record.time])
    step = (x[-1] - x[0]) / (x.size - 1) if x.size > 1 else 1.0
    edges = _column_edges(x, step, width)
    image = np.clip(shares @ [to_rgb(colour) for colour in COLOURS.values()], 0, 1)
    # Not imshow: months are uneven, and the last row and column hold fewer cells.
    panel.pcolorfast(edges, np.append(row_starts, rows.size), image)
    panel.set(xlim=(edges[0], edges[-1]), ylim=(rows.size, 0))
    order_text = _ORDERS.get(order, f"by {order}")
    if named:
        # As many names as the panel has room for, evenly spread.
        room = max(2, round(panel.bbox.height / panel.figure.dpi / _INCHES_A_NAME))
        stride = 1 if few and ax is None else -(-rows.size // room)
        names = [style.plain(name) for name in sites.short_names(rows[::stride])]
        panel.set_yticks(np.arange(0, rows.size, stride) + 0.5, names, fontsize="x-small")
        panel.tick_params(axis="y", length=2 * (stride > 1))
        order_text += f"\n(one in {stride} is named)" * (stride > 1)
    panel.set_ylabel(style.plain(f"{sites.noun}s, {order_text}"))
    style.title(panel, f"Availability of {long_name(record.values)}")
    handles = [
        Patch(fc=colour, ec=style.MUTED, lw=0.5, label=f"{kind} {count.sum() / cells.sum():.1%}")
        for (kind, colour), count in zip(COLOURS.items(), counts, strict=True)
        if count.any()
    ]
    style.legend_below(panel, handles, 32 if panel.get_xlabel() else 18)
    return panel


def _column_edges(x: NDArray[Any], step: float, width: int) -> NDArray[Any]:
    return np.append(x[::width], x[-1] + step) - step / 2


def _count_in_bins(mask: da.Array, width: int) -> da.Array:
    """Count along the first axis in bins of `width` steps, a chunk at a time."""
    mask = mask.rechunk({0: max(1, mask.chunksize[0] // width) * width})
    bins = tuple(-(-length // width) for length in mask.chunks[0])
    return mask.map_blocks(_count_block, width, chunks=(bins, *mask.chunks[1:]), dtype=np.int32)


def _count_block(mask: NDArray[np.bool_], width: int) -> NDArray[np.int32]:
    return np.add.reduceat(mask, np.arange(0, len(mask), width), dtype=np.int32)


def _ordered(observed: NDArray[np.int32], order: str, sites: SiteIndex) -> NDArray[np.intp]:
    """The sites from top to bottom, given their counts (site, bin)."""
    total = observed.sum(axis=1)
    if order == "start":
        first = np.where(total > 0, (observed > 0).argmax(axis=1), observed.shape[1])
        return np.lexsort((-total, first))
    if order == "coverage":
        return np.argsort(-total, kind="stable")
    if order == "file":
        return np.arange(sites.size)
    key = sites.spread(sites.ds[order]).ravel()
    # The largest number goes on top, so that north and the mountains are up.
    return np.argsort(-1.0 * key if key.dtype.kind in "fiu" else key.astype(str), kind="stable")
