"""CF timeSeries files: orthogonal, incomplete, contiguous or indexed ragged, or of one station."""

from collections.abc import Hashable
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.attributes import bounds_name, bounds_names, without
from xtvd._cf.stations import FACTS, FIELDS, label_text
from xtvd._cf.time import CALENDAR_ALIASES, EPOCH, holds_decoded_dates, is_declared_time
from xtvd._errors import InputError
from xtvd._io.netcdf import never_written
from xtvd._io.readers.cf_units import in_metric_units, position_factor
from xtvd._io.records import Grid, GridMapping, ReadOptions, Rows, StationFile, TimeBounds
from xtvd._io.tables.headers import role_of
from xtvd._labels.positions import is_above_ground

_LAYOUT_ATTRS = {"coordinates", "bounds", "grid_mapping", "actual_range", "_ChunkSizes"}
_GREGORIAN_START = -12219292800 * 10**6
_NO_TIME = np.iinfo(np.int64).min
_USUAL_MAST = 10  # metres


def is_plain_array(ds: xr.Dataset) -> bool:
    """Whether the variables already lie on time and space, so that nothing need be rearranged."""
    if _ragged(ds, "sample_dimension") or _ragged(ds, "instance_dimension"):
        return False
    time = _find_time(ds)
    if time is None:
        return True
    dims = ds[time].dims
    if len(dims) != 1 or ds[time].isnull().any():
        return False
    bounds = bounds_name(ds.variables[time])
    arrays = (array for name, array in ds.data_vars.items() if name != bounds)
    return any(dims[0] in a.dims and a.ndim > 1 and a.dtype.kind in "fiu" for a in arrays)


def _ragged(ds: xr.Dataset, attribute: str) -> Hashable | None:
    return next((name for name, v in ds.variables.items() if attribute in v.attrs), None)


def _find_time(ds: xr.Dataset) -> Hashable | None:
    bounds = bounds_names(ds.variables)
    times = {
        n: v
        for n, v in ds.variables.items()
        if v.ndim and n not in bounds and holds_decoded_dates(v)
    }

    def likelihood(name: Hashable) -> tuple[bool, ...]:
        return is_declared_time(times[name]), str(name).lower() == "time", name in ds.coords

    return max(times, key=likelihood, default=None)


def read(name: str, ds: xr.Dataset, options: ReadOptions) -> StationFile:
    """The stations of one decoded file."""
    time_name = _find_time(ds)
    if time_name is None:
        raise InputError(
            f"{name} has no time coordinate. Give it units such as 'days since 1970-01-01'."
        )
    records = StationFile(
        name, str(ds.attrs.get("source", "CF NetCDF")), global_attrs=dict(ds.attrs)
    )
    time = ds.variables[time_name]
    bounds = bounds_names(ds.variables)
    variables = dict(ds.variables)
    mapped = {str(n): m for n, v in variables.items() if (m := _grid_mapping(v, variables))}
    apart = {time_name, *bounds, *(key for m in mapped.values() for key in m.variables)}
    variables = {n: v for n, v in variables.items() if n not in apart}
    stamps, records.calendar = _count(time)
    dim, station = _layout(name, ds, time, variables)
    is_grid = station is None and dim is not None
    dims = (*time.dims, dim) if is_grid else time.dims
    records.ids = _ids(name, ds, dim, variables)
    if station is None and not is_grid:
        station = np.zeros(time.shape, dtype=np.int32)
    used = stamps != _NO_TIME if station is None else (stamps != _NO_TIME) & (station >= 0)
    _take_sites(records, ds, variables, dim, None if station is None else (dims, station, used))
    records.bounds, records.mappings = _time_bounds(ds, time, stamps, used), mapped

    data = {
        str(n): v.to_base_variable().transpose(*dims)
        for n, v in variables.items()
        if set(v.dims) == set(dims) and n in ds.data_vars and not holds_decoded_dates(v)
    }
    if not data:
        raise InputError(f"{name} has no variable on time and stations. Check that it is whole.")
    records.offered = list(data)
    wanted = [n for n in data if options.wants(n)]
    wanted += [a for n in wanted for a in str(data[n].attrs.get("ancillary_variables", "")).split()]
    columns = {}
    for key in (key for key in data if key in wanted):
        columns[key] = _converted(name, key, data[key], ds)
        records.attrs[key] = columns[key].attrs
    if station is None:
        columns = {key: v if used.all() else v[used] for key, v in columns.items()}
        records.tables.append(Grid(np.arange(len(records.ids)), stamps[used], columns))
    else:
        loaded = {key: variable.values[used] for key, variable in columns.items()}
        for key, values in loaded.items():
            if (unwritten := never_written(values)).any():
                loaded[key] = np.where(unwritten, np.nan, values)
        records.tables.append(Rows(station[used], stamps[used], loaded))
    # Incomplete arrays are padded, and a station's padding may be all that it has.
    records.ids = [label or f"{PurePath(name).stem}_{i}" for i, label in enumerate(records.ids)]
    return records


def _layout(
    name: str, ds: xr.Dataset, time: xr.Variable, variables: dict[Hashable, xr.Variable]
) -> tuple[Hashable | None, np.ndarray | None]:
    """The station dimension, and the station of each stamp unless all share the stamps."""
    kind = str(ds.attrs.get("featureType", "timeSeries"))
    if kind.lower() != "timeseries":
        raise InputError(f"{name} holds CF {kind} features. xtvd reads the timeSeries kind.")
    if key := _ragged(ds, "sample_dimension"):
        counts = variables.pop(key)
        sizes = np.where(never_written(counts.values), 0, np.nan_to_num(counts.values)).astype(
            np.int64
        )
        if time.ndim != 1 or counts.ndim != 1 or (sizes < 0).any() or sizes.sum() > time.size:
            raise InputError(f"{name} is corrupt: the counts in {key} do not fit its observations.")
        station = np.full(time.size, -1)
        station[: sizes.sum()] = np.repeat(np.arange(sizes.size), sizes)
        return counts.dims[0], station
    if key := _ragged(ds, "instance_dimension"):
        index = variables.pop(key)
        dim, values = index.attrs["instance_dimension"], index.values
        values = np.where(never_written(values), np.nan, values)
        if index.dims != time.dims or ((values < 0) | (values >= ds.sizes.get(dim, 0))).any():
            raise InputError(f"{name} is corrupt: {key} points to stations that it does not have.")
        return dim, np.nan_to_num(values, nan=-1).astype(np.int64)

    measured = [
        variables[n] for n in ds.data_vars if n in variables and set(time.dims) <= set(ds[n].dims)
    ]
    on_one = [v.dims[0] for v in variables.values() if v.ndim == 1 and "cf_role" in v.attrs]
    on_one += [variables[n].dims[0] for n in _named(variables, "lat") if variables[n].ndim == 1]
    if time.ndim == 2:
        dim = next((d for d in on_one if d in time.dims), time.dims[0])
        station = xr.Variable([dim], np.arange(ds.sizes[dim])).set_dims(dict(time.sizes))
        return dim, station.values
    others = [d for v in measured if v.ndim == 2 for d in v.dims if d not in time.dims]
    if not others and (time.ndim > 2 or any(v.ndim > 2 for v in measured)):
        shape = ", ".join(map(str, min(measured, key=lambda v: v.ndim, default=time).dims))
        raise InputError(
            f"{name} is a grid on ({shape}), not a set of stations. Open it with "
            "xarray.open_dataset, or give it alone to the command line; both can be filled."
        )
    return next((d for d in on_one if d in others), others[0] if others else None), None


def _count(time: xr.Variable) -> tuple[np.ndarray, str]:
    """Microseconds since 1970, and the calendar unless it is NumPy's."""
    if time.dtype.kind == "M":
        # Days held as floats miss the second by rounding error.
        stamps = pd.DatetimeIndex(time.values.ravel()).round("ms").as_unit("us")
        return stamps.to_numpy().view(np.int64).reshape(time.shape), ""
    import cftime

    known = ~pd.isna(time.values)
    calendar = time.values[known][0].calendar
    calendar = CALENDAR_ALIASES.get(calendar, calendar)
    counts = np.full(time.shape, _NO_TIME)
    counts[known] = cftime.date2num(time.values[known], EPOCH, calendar)
    is_modern = calendar == "standard" and counts[known].min() >= _GREGORIAN_START
    return counts, "" if is_modern or calendar == "proleptic_gregorian" else calendar


def _time_bounds(
    ds: xr.Dataset, time: xr.Variable, stamps: np.ndarray, used: np.ndarray
) -> TimeBounds | None:
    """The bounds of the `used` stamps, if each has a start and an end."""
    name = bounds_name(time)
    bounds = ds.variables.get(name)
    if bounds is None or bounds.size != 2 * time.size or not holds_decoded_dates(bounds):
        return None
    extra = [dim for dim in bounds.dims if dim not in time.dims]
    if len(extra) != 1 or bounds.ndim != time.ndim + 1:
        return None
    bounds = bounds.transpose(*time.dims, *extra).load()
    if not used.any() or pd.isna(bounds.values[used]).any():
        return None
    rows = np.column_stack([stamps[used], _count(bounds)[0][used]])
    return TimeBounds(name, "bnds" if extra[0] in ("time", "station") else extra[0], rows)


def _grid_mapping(
    variable: xr.Variable, variables: dict[Hashable, xr.Variable]
) -> GridMapping | None:
    """From an attribute such as "crs", or "wgs84: lat lon osgb: x y"; None if it names nothing."""
    words = str(variable.attrs.get("grid_mapping", "")).split()
    keys = [word[:-1] for word in words if word.endswith(":")] or words
    if not keys or not all(key in variables for key in keys):
        return None
    renamed = {key: fact for fact in ("lon", "lat") for key in _named(variables, fact)[:1]}
    return GridMapping(
        " ".join(renamed.get(word, word) for word in words),
        # Only the attributes have a meaning.
        {key: xr.Variable((), np.int32(0), variables[key].attrs) for key in keys},
    )


def _named(variables: dict[Hashable, xr.Variable], fact: str) -> list[Hashable]:
    """The variables that may give `fact`, the surest first."""
    field, attrs = FIELDS[fact], {name: variable.attrs for name, variable in variables.items()}
    return [
        *(n for s in field.standard_names for n in attrs if attrs[n].get("standard_name") == s),
        *(n for n in attrs if role_of(str(n))[0] == fact or n == f"station_{fact}"),
        *(n for n in attrs if field.is_marked_by(str(attrs[n].get("units", "")))),
    ]


def _ids(
    name: str, ds: xr.Dataset, dim: Hashable | None, variables: dict[Hashable, xr.Variable]
) -> list[str]:
    size = 1 if dim is None else ds.sizes[dim]
    labels = {
        n: v for n, v in variables.items() if v.dims == (dim,) or (dim is None and v.size == 1)
    }
    keys = [n for n, v in labels.items() if str(v.attrs.get("cf_role")).lower() == "timeseries_id"]
    keys += [*_named(labels, "station"), *([dim] if dim in labels else [])]
    if keys or (keys := _named(labels, "name")):
        return [_label(value) for value in variables.pop(keys[0]).values.ravel().tolist()]
    # Without ids, only a position can show that two files hold the same station.
    if (lats := _named(labels, "lat")) and (lons := _named(labels, "lon")):
        places = zip(labels[lats[0]].values.ravel(), labels[lons[0]].values.ravel(), strict=True)
        ids = [f"{lat:.4f} {lon:.4f}" for lat, lon in places]
        if len(set(ids)) == size:
            return ids
    return [PurePath(name).stem] if dim is None else [str(i) for i in range(size)]


def _label(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return label_text(value).partition("\0")[0].strip()


def _take_sites(
    records: StationFile,
    ds: xr.Dataset,
    variables: dict[Hashable, xr.Variable],
    dim: Hashable | None,
    rows: tuple[tuple[Hashable, ...], np.ndarray, np.ndarray] | None,
) -> None:
    """Move every variable that describes stations from `variables` to `records.sites`."""
    facts: dict[Hashable, str] = {}
    heights = _named(variables, "elevation")
    of_sensors = [key for key in heights if _is_sensor_height(key, variables[key], dim)]
    for fact in FACTS:
        for key in (key for key in _named(variables, fact) if key not in of_sensors):
            variable = variables[key]
            is_static = variable.dims in ((dim,), ()) or (dim is None and variable.size == 1)
            # Some servers repeat the position with every observation.
            if is_static or (rows and variable.dims == rows[0] and fact != "name"):
                facts.setdefault(key, fact)
                break
    for key, variable in list(variables.items()):
        is_lone = not variable.ndim and (dim is None or key in of_sensors)
        is_static = variable.dims == (dim,) or is_lone
        reserved = key in (*FIELDS, "time") or variable.dtype.kind in "Mm"
        if key not in facts and (not is_static or reserved):
            continue
        fact = facts.get(key, str(key))
        variable = _converted(records.name, key, variables.pop(key).to_base_variable(), ds)
        factor = position_factor(fact, variable.attrs)
        values = variable.values if factor == 1 else variable.values.astype(float) * factor
        if rows and variable.dims == rows[0] and values.size > 1:
            last = np.full(len(records.ids), np.nan)
            known = rows[2] & ~np.isnan(values)
            last[rows[1][known]] = values[known]
            values = last
        values = np.broadcast_to(values.ravel(), len(records.ids))
        pairs = zip(records.ids, values.tolist(), strict=True)
        is_text = values.dtype.kind in "SUO" or fact == "name"
        records.sites[fact] = {i: _label(v) if is_text else v for i, v in pairs if not pd.isna(v)}
        records.attrs.setdefault(fact, variable.attrs)


def _is_sensor_height(key: Hashable, variable: xr.Variable, dim: Hashable | None) -> bool:
    """Whether a variable that is named like an elevation is a height above the ground."""
    if is_above_ground(str(key), variable.attrs):
        return True
    is_bare = str(key).lower() == "height" and not {"standard_name", "long_name"} & {
        *variable.attrs
    }
    if not is_bare or variable.ndim or variable.dtype.kind not in "fiu":
        return False
    # Stations do not share an elevation. The height of a lone one is told by its size.
    return dim is not None or 0 < variable.values.item() <= _USUAL_MAST


def _converted(name: str, key: Hashable, variable: xr.Variable, ds: xr.Dataset) -> xr.Variable:
    """A variable as text or in metric units, without the attributes about the file's layout."""
    variable = variable.copy(deep=False)
    variable.attrs = without(variable.attrs, _LAYOUT_ATTRS)
    if variable.dtype.kind in "fiub":
        return in_metric_units(name, key, variable, ds.variables)
    labels = [_label(v) or None if not pd.isna(v) else None for v in variable.values.ravel()]
    texts = np.array(labels, dtype=object).reshape(variable.shape)
    return xr.Variable(variable.dims, texts, variable.attrs)
