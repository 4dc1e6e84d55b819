"""Make a Dataset safe to store, and complete the metadata that the CF conventions require."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cf.attributes import VALID_KEYS, bounds_names
from xtvd._cf.output import CONVENTIONS, add_long_names, describe_position, describe_time
from xtvd._cf.stations import LATITUDE, LONGITUDE
from xtvd._cf.time import encoded_counts, holds_decoded_dates
from xtvd._errors import InputError
from xtvd._version import __version__

_KEPT_ENCODING = ("units", "calendar", "bounds", "grid_mapping")
_POSITIONS = {name: f for f in (LONGITUDE, LATITUDE) for name in (f.name, *f.standard_names)}
_TYPED_ATTRS = ("flag_values", "flag_masks", "actual_range", *VALID_KEYS)


def storable(ds: xr.Dataset) -> xr.Dataset:
    """A shallow copy of `ds` whose values survive storage exactly, with CF metadata filled in."""
    stacked = [dim for dim in ds.dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)]
    ds = ds.reset_index(stacked).copy()
    ds.encoding = {}
    for name, variable in list(ds.variables.items()):
        if "/" in str(name):
            raise InputError(f"A stored variable's name cannot hold a slash. Rename {name!r}.")
        plain = _plain(variable)
        if plain is not variable:
            ds = ds.assign_coords({name: plain}) if name in ds.coords else ds.assign({name: plain})
    bounds = bounds_names(ds.variables)
    for name, variable in ds.variables.items():
        variable.attrs = _attributes(variable.attrs)
        _set_encoding(variable, may_be_missing=name not in ds.dims and name not in bounds)
        if name in bounds:
            # CF has bounds share the units of their coordinate, which xarray then sees to.
            variable.encoding.pop("units", None)
        elif variable.dims == (name,) and holds_decoded_dates(variable):
            describe_time(variable)
        elif name in ds.coords and name in _POSITIONS:
            describe_position(variable, _POSITIONS[name])
    add_long_names(ds)
    attrs = _attributes(ds.attrs)
    others = [
        word
        for word in str(attrs.get("Conventions", "")).replace(",", " ").split()
        if word.startswith("ACDD")
    ]
    attrs["Conventions"] = " ".join([CONVENTIONS, *others])
    attrs.setdefault("title", "Climate records")
    attrs.setdefault("history", f"Written by xtvd {__version__}")
    ds.attrs = attrs
    return ds


def _plain(variable: xr.Variable) -> xr.Variable:
    """`variable` without the types that NetCDF lacks."""
    dtype = variable.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        stamps = pd.DatetimeIndex(variable.to_index()).tz_convert("UTC").tz_localize(None)
        return xr.Variable(variable.dims, stamps.to_numpy(), variable.attrs)
    if isinstance(dtype, pd.PeriodDtype):
        starts = pd.PeriodIndex(variable.to_index()).to_timestamp()
        return xr.Variable(variable.dims, starts.to_numpy(), variable.attrs)
    if dtype == np.float16:
        return variable.astype(np.float32)
    if not isinstance(dtype, np.dtype):
        return xr.Variable(variable.dims, np.asarray(variable.values), variable.attrs)
    return variable


def _set_encoding(variable: xr.Variable, may_be_missing: bool) -> None:
    # The source's packing fitted the observations; a fill may lie outside it, or between its
    # steps. So floats are stored as floats.
    old = variable.encoding
    unpack_valid_range(variable)
    variable.encoding = {key: old[key] for key in _KEPT_ENCODING if key in old}
    if holds_decoded_dates(variable):
        variable.encoding |= _time_encoding(variable)
    if not may_be_missing:
        variable.attrs.pop("_FillValue", None)
        variable.encoding["_FillValue"] = None
    if variable.dtype.kind in "fiu":
        for key in _TYPED_ATTRS:
            if np.asarray(variable.attrs.get(key, "")).dtype.kind in "fiu":
                variable.attrs[key] = np.asarray(variable.attrs[key]).astype(variable.dtype)[()]


def _time_encoding(variable: xr.Variable) -> dict[str, str]:
    """The source's units unless new steps fall between them: a 24th of a day is no exact float."""
    if is_lazy(variable):
        return {"dtype": "float64"}
    values = variable.values
    if values.dtype == "M8[ns]" and (values.astype("M8[us]") < values).any():
        return {"dtype": "int64", "units": "nanoseconds since 1970-01-01"}
    steps = ("days", "hours", "seconds", "microseconds")
    candidates = [variable.encoding.get("units"), *(f"{step} since 1970-01-01" for step in steps)]
    for units in filter(None, candidates):
        encoding = {"dtype": "float64", "units": units}
        if not (encoded_counts(values, variable.encoding | encoding) % 0.25 > 0).any():
            break
    return encoding


def unpack_valid_range(variable: xr.Variable) -> None:
    """Restate in real units the limits that a packed variable gives in packed ones."""
    scale = variable.encoding.get("scale_factor", 1)
    offset = variable.encoding.get("add_offset", 0)
    if scale == 1 and offset == 0:
        return
    limits = {key: np.asarray(variable.attrs[key]) for key in VALID_KEYS if key in variable.attrs}
    swapped = {"valid_min": "valid_max", "valid_max": "valid_min"} if scale < 0 else {}
    packed = {key: limit for key, limit in limits.items() if limit.dtype.kind in "iu"}
    for key in packed:
        del variable.attrs[key]
    for key, limit in packed.items():
        real = (limit.astype(variable.dtype) * scale + offset).astype(variable.dtype)
        variable.attrs[swapped.get(key, key)] = np.sort(real) if real.ndim else real[()]


def _attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """Attributes in the few types that both NetCDF and Zarr can hold."""
    return {str(key): _attribute(value) for key, value in attrs.items() if value is not None}


def _attribute(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, str | int | float | np.number):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        items = np.asarray(value, dtype=object)
        if items.ndim <= 1 and np.asarray(items.tolist()).dtype.kind in "fiuU":
            return value
        return json.dumps(items.tolist(), default=str)
    return json.dumps(value, default=str) if isinstance(value, dict) else str(value)
