"""Put the rows of a Dataset on a regular time axis: sort, snap, merge and insert, lazily."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cf.attributes import LAYOUT_KEYS, bounds_name, without
from xtvd._cf.time import holds_dates
from xtvd._errors import InputError, notify
from xtvd._labels.regular_steps import RegularSteps, find_regular_steps
from xtvd._labels.sites import Sites
from xtvd._labels.stamps import read_stamps
from xtvd._labels.time_axis import TimeAxis
from xtvd._labels.values import drop_earlier_fills
from xtvd._labels.wording import counted
from xtvd._labels.year_parts import nearest


def regularise(
    ds: xr.Dataset, dim: str, name: str | None, measured: tuple[str, ...], sites: Sites
) -> tuple[xr.Dataset, TimeAxis]:
    """The Dataset with one row for each step of `dim`, whose stamps are in the variable `name`."""
    if name is None:
        count = np.arange(ds.sizes[dim])
        times = xr.DataArray(count, coords={dim: count}, name=dim)
        return ds, TimeAxis(times, count.astype(np.float64), 1.0, "numbers", None)
    source = ds.variables[name]
    stamps, encodings = read_stamps(name, source)
    regular, slots, moved = find_regular_steps(name, stamps, encodings)
    size, encoding = regular.marks.size, regular.encoding
    in_order = np.array_equal(slots, np.arange(size))
    untouched = in_order and not moved and stamps.dtype == source.dtype
    axis = source if untouched else _new_axis(source, encoding.stamps(regular.marks))
    if moved:
        notify(f"Snapped {counted(moved, 'stamp')} of {name!r} to the nearest regular step.")
    if not in_order:
        ds = _rearrange(ds, dim, name, measured, sites, regular, slots)
    if not untouched:
        was_coordinate = name in ds.coords or name not in ds.variables
        ds = ds.assign_coords({name: axis}) if was_coordinate else ds.assign({name: axis})
    return ds, TimeAxis.from_regular_steps(regular, _storable(name, axis))


def _new_axis(source: xr.Variable, stamps: Any) -> xr.Variable:
    attrs = without(source.attrs, {"actual_range"})
    return xr.Variable(source.dims, stamps, attrs, without(source.encoding, LAYOUT_KEYS))


def _storable(name: str, axis: xr.Variable) -> xr.DataArray:
    index = axis.to_index_variable().to_index()
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        index = index.tz_convert(None)
    attrs = without(axis.attrs, {"bounds", "climatology", "actual_range", "_FillValue"})
    plain = xr.Variable(axis.dims, np.asarray(index), attrs, {"_FillValue": None})
    return xr.Dataset(coords={name: plain})[name]


def _rearrange(
    ds: xr.Dataset,
    dim: str,
    name: str,
    measured: tuple[str, ...],
    sites: Sites,
    regular: RegularSteps,
    slots: np.ndarray,
) -> xr.Dataset:
    """Every variable on the regular axis, but for the stamps themselves."""
    order = np.argsort(slots, kind="stable")
    counts = np.bincount(slots)
    present, starts = counts > 0, np.cumsum(counts) - counts
    # Layer k holds each step's k-th row, or its last. An absent step borrows the row before it.
    layers = [order[starts + np.minimum(k, counts - 1)] for k in range(counts.max())]
    if len(layers) > 1:
        ds = drop_earlier_fills(ds, measured)
        for each in measured:
            _refuse_conflicts(ds, each, dim, sites, regular, layers, np.flatnonzero(counts > 1))
        notify(f"Merged {counted(int(slots.size - present.sum()), 'repeated stamp')} of {name!r}.")
    if not present.all():
        notify(
            f"Inserted {counted(int((~present).sum()), 'missing step')} that {name!r} skips, "
            f"the first at {regular.encoding.show(regular.marks[present.argmin()])}."
        )
    source = ds.variables[name]
    bounds = bounds_name(source)
    variables: dict[Hashable, xr.Variable] = {}
    for key, variable in ds.variables.items():
        if key == name:
            variables[key] = _new_axis(source, regular.encoding.stamps(regular.marks))
        elif dim not in variable.dims:
            variables[key] = variable
        elif key == bounds:
            variables[key] = _extend_bounds(variable.isel({dim: layers[0]}), dim, regular, present)
        else:
            variables[key] = _blank(_merge(variable, dim, layers), dim, present)
    kept = {key: index for key, index in ds.xindexes.items() if dim not in ds[key].dims}
    result = xr.Dataset(coords=xr.Coordinates({k: variables[k] for k in kept}, kept))
    result = result.assign_coords({k: variables[k] for k in ds.coords if k not in kept})
    result = result.assign({key: variables[key] for key in ds.data_vars})
    result.attrs, result.encoding = dict(ds.attrs), dict(ds.encoding)
    return result


def _merge(variable: xr.Variable, dim: str, layers: list[np.ndarray]) -> xr.Variable:
    """The first value that is not missing among each step's rows."""
    variable = variable.to_base_variable()
    if not is_lazy(variable):
        variable = variable.compute()  # scattered reads from a file are far slower than one
    merged = variable.isel({dim: layers[0]})
    if variable.dtype.kind == "f":
        for rows in layers[1:]:
            other = variable.isel({dim: rows}).data
            merged = merged.copy(data=np.where(np.isnan(merged.data), other, merged.data))
    merged.encoding = without(variable.encoding, LAYOUT_KEYS)
    return merged


def _refuse_conflicts(
    ds: xr.Dataset,
    key: str,
    dim: str,
    sites: Sites,
    regular: RegularSteps,
    layers: list[np.ndarray],
    repeated: np.ndarray,
) -> None:
    data = ds.variables[key].transpose(dim, *sites.dims).data
    low = high = data[layers[0][repeated]]
    for rows in layers[1:]:
        other = data[rows[repeated]]
        low, high = np.fmin(low, other), np.fmax(high, other)
    clashes = np.asarray((low < high).any(axis=tuple(range(1, data.ndim))))
    if clashes.any():
        row = clashes.argmax()
        one, another = np.asarray(low[row]).ravel(), np.asarray(high[row]).ravel()
        site = int((one < another).argmax())
        raise InputError(
            f"{key!r} has different values, {one[site]!s} and {another[site]!s}, for "
            f"{sites.mention(site)} at the repeated time "
            f"{regular.encoding.show(regular.marks[repeated[row]])}. Keep one of the rows, as "
            f"ds.drop_duplicates({dim!r}) does. If the clocks went back then, give the stamps "
            "their time zone or convert them to UTC."
        )


def _blank(variable: xr.Variable, dim: str, present: np.ndarray) -> xr.Variable:
    """Empty the inserted rows, in a way that suits the type and can still be written."""
    if present.all():
        return variable
    kind, encoding = variable.dtype.kind, dict(variable.encoding)
    if not isinstance(variable.dtype, np.dtype):  # pandas' own types have their own blanks
        rows = np.where(present, np.arange(present.size), -1)
        return variable.copy(
            data=variable.to_index_variable().to_index().array.take(rows, allow_fill=True)
        )
    if kind == "O" and holds_dates(variable):
        return variable  # cftime has no blank that can be written
    data, declared = variable.data, variable.attrs.get("_FillValue")
    if kind in "iuf" and declared is not None:
        blank = declared
    elif kind in "iufc":
        stored = np.dtype(encoding.get("dtype", variable.dtype))
        data, blank = data.astype(np.promote_types(data.dtype, np.float32)), np.nan
        has_code = any(encoding.get(key) is not None for key in ("_FillValue", "missing_value"))
        if stored.kind in "iu" and not has_code:
            # Flags stay integers on disk, one size up so that the code is none of their values.
            wider = np.dtype(f"i{min(2 * stored.itemsize, 8)}")
            encoding |= {"dtype": wider, "_FillValue": np.iinfo(wider).min}
    else:
        blank = {"M": "NaT", "m": "NaT", "b": False}.get(kind, "")
    keep = present.reshape([-1 if d == dim else 1 for d in variable.dims])
    data = np.where(keep, data, np.array(blank, data.dtype))
    attrs = dict(variable.attrs)
    for key in {"flag_values", "flag_masks"} & attrs.keys():
        if encoding.get("dtype") != variable.encoding.get("dtype") and np.ndim(attrs[key]):
            attrs[key] = np.asarray(attrs[key]).astype(encoding["dtype"])  # CF: of the same type
    return xr.Variable(variable.dims, data, attrs, encoding)


def _extend_bounds(
    bounds: xr.Variable, dim: str, regular: RegularSteps, present: np.ndarray
) -> xr.Variable:
    """Give each inserted step the bounds of the row before it, moved on by the steps between."""
    bounds.encoding = without(bounds.encoding, LAYOUT_KEYS)
    if present.all() or (bounds.dtype.kind in "iuf") != (regular.encoding.dtype.kind in "iuf"):
        return _blank(bounds, dim, present)
    encoding, ordered = regular.encoding, bounds.transpose(..., dim)
    rows = np.arange(present.size)
    ahead = rows - np.maximum.accumulate(np.where(present, rows, 0))
    numbers = encoding.numbers(ordered.values.ravel())
    ahead = np.broadcast_to(ahead, ordered.shape).ravel()
    shift = ahead * regular.step
    if regular.parts:
        edges = regular.parts.edges(encoding, regular.marks)
        own = nearest(edges, numbers)
        shift = edges.take(own + ahead, mode="clip") - edges[own]
    elif regular.first_month is not None:
        # Counted from the nearest first of a month, so that a month's last day stays its last.
        months = encoding.months(numbers + (encoding.month_starts(np.array([1]))[0] // 2))
        shift = encoding.month_starts(months + shift) - encoding.month_starts(months)
    moved = np.asarray(encoding.stamps(numbers + shift)).reshape(ordered.shape)
    return ordered.copy(data=moved).transpose(*bounds.dims)
