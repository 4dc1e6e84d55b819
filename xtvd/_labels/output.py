"""Put filled matrices back into the shape and the labels of the input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.scratch import banded
from xtvd._cf.attributes import COMPANIONS, bounds_name, without
from xtvd._cf.output import flag_attributes
from xtvd._cf.quantities import standard_name
from xtvd._errors import InputError, notify
from xtvd._flags import Flag
from xtvd._labels.frame import Frame
from xtvd._labels.metadata import finish
from xtvd._labels.sites import Sites
from xtvd._labels.values import adjusted_cells, earlier_flag

_COMPRESSION = ("zlib", "complevel", "shuffle")
_QUANTILE, _MEMBER = "quantile", "member"


@dataclass(frozen=True, eq=False)
class Fill:
    """One variable's result at N steps and M sites, before it is given the input's labels.

    Each is an (N, M) array, numpy or dask, but for `quantile`, which is (Q, N, M) at the Q
    probabilities `levels`. An ensemble of n members has a `value` of (n, N, M), and no `sd`.
    """

    value: Any
    sd: Any
    flag: Any
    signal: Any = None
    signal_sd: Any = None
    quantile: Any = None
    levels: Any = None

    def without(self, cells: Any) -> "Fill":
        """With the gaps among these (N, M) cells left missing."""
        dropped, nan = (self.flag == Flag.FILLED) & cells, self.value.dtype.type(np.nan)
        value, sd, quantile = (
            None if array is None else np.where(dropped, nan, array)
            for array in (self.value, self.sd, self.quantile)
        )
        flag = np.where(dropped, np.int8(Flag.LEFT_MISSING), self.flag)
        return replace(self, value=value, sd=sd, flag=flag, quantile=quantile)


def assemble(frame: Frame, fills: dict[str, Fill], history: str) -> xr.Dataset:
    """The input with its gaps filled, and the companions of each filled variable beside it."""
    ds = frame.dataset
    for name in fills:
        ds = clear_companions(ds, name, COMPANIONS)
    dim = _QUANTILE
    if not any(dim in array.dims for array in ds.data_vars.values()):
        ours = dim in ds.coords and ds[dim].attrs.get("long_name") == "probability"
        ds = ds.drop_vars(dim) if ours else ds
    for name, fill in fills.items():
        if fill.quantile is not None:
            levels = np.asarray(fill.levels, np.float64)
            while dim in {*ds.variables, *ds.dims} and not np.array_equal(ds[dim], levels):
                dim += "_level"
            attrs = {"long_name": "probability", "units": "1"}
            ds = ds.assign_coords({dim: (dim, levels, attrs)})
        ds = ds.assign(_variables(frame, name, fill, ds, {"_quantile": (dim,)}))
    return finish(ds, frame, history)


def assemble_members(frame: Frame, members: dict[str, Fill], history: str) -> xr.Dataset:
    """The input with each of these variables as its members, along `member`, and their flags."""
    ds = frame.dataset
    if _MEMBER in {*ds.variables, *ds.dims}:
        raise InputError(f"The data already have a {_MEMBER!r}, which members need. Rename it.")
    for name, fill in members.items():
        ds = clear_companions(ds, name, ("_flag",))
        ds = ds.assign(_variables(frame, name, fill, ds, {"": (_MEMBER,)}))
    numbers = np.arange(ds.sizes[_MEMBER], dtype=np.int32)
    attrs = {"standard_name": "realization", "units": "1"}
    return finish(ds.assign_coords({_MEMBER: (_MEMBER, numbers, attrs)}), frame, history)


def assemble_places(
    frame: Frame, places: Sites, series: dict[str, tuple[Any, Any]], history: str
) -> xr.Dataset:
    """Each variable's (N, places) value and sd, on the frame's time axis and these places."""
    ds, time = frame.dataset, frame.time_dim
    if time in places.dims:
        raise InputError(f"The places lie along {time!r}, the data's time. Rename that dimension.")
    on_time = {name: coord.variable for name, coord in ds.coords.items() if coord.dims == (time,)}
    for bounds in [bounds_name(v) for v in on_time.values()]:
        on_time |= {bounds: ds.variables[bounds]} if bounds in ds.variables else {}
    attrs = without(ds.attrs, {"featureType"} if len(places.dims) > 1 else set())
    out = xr.Dataset(coords={**places.given_coords, **on_time}, attrs=attrs)
    for name, arrays in series.items():
        described = _attributes(name, without(ds[name].attrs, {"grid_mapping", "coordinates"}))
        described[""]["ancillary_variables"] = f"{name}_sd"
        described["_sd"]["comment"] = "Of the value as an instrument would have read it."
        for suffix, array in zip(("", "_sd"), arrays, strict=True):
            shaped = array.reshape(frame.time_axis.size, *places.shape)
            out[name + suffix] = (time, *places.dims), shaped, described[suffix]
    return finish(out, replace(frame, variables=tuple(series)), history)


def clear_companions(ds: xr.Dataset, name: str, needed: tuple[str, ...]) -> xr.Dataset:
    """Drop the companions of an earlier run, or move aside a provider's of a `needed` suffix."""
    if earlier_flag(ds, name) is not None:
        return ds.drop_vars([name + suffix for suffix in COMPANIONS], errors="ignore")
    for old in [name + suffix for suffix in needed if name + suffix in ds.variables]:
        new = f"{old}_input"
        while new in ds.variables:
            new += "_input"
        notify(f"The input's own {old!r} is kept as {new!r}, since the output needs that name.")
        listed = [*str(ds[name].attrs.get("ancillary_variables", "")).split(), new]
        ds = ds.rename_vars({old: new})
        ds = ds.assign({name: ds[name].assign_attrs(ancillary_variables=" ".join(listed)).variable})
    return ds


def _variables(
    frame: Frame, name: str, fill: Fill, ds: xr.Dataset, leading: dict[str, tuple[str]]
) -> dict[str, xr.Variable]:
    """A fill's arrays, labelled. `leading` has the extra dimension of some, by their suffix."""
    source = ds.variables[name]
    arrays = {suffix: getattr(fill, suffix[1:] or "value") for suffix in ("", *COMPANIONS)}
    arrays = {
        suffix: array.astype(np.int8 if suffix == "_flag" else source.dtype, copy=False)
        for suffix, array in arrays.items()
        if array is not None
    }
    if frame.wanted is not None:
        outside = _left_alone(frame, name)
        for suffix, array in arrays.items():
            other = outside.get(suffix, source.dtype.type(np.nan))
            arrays[suffix] = np.where(frame.wanted, array, other).astype(array.dtype, copy=False)
    attrs = _attributes(name, source.attrs)
    if (adjusted := adjusted_cells(frame.dataset, name)) is not None:
        kept = banded(frame.stack(adjusted)) & (arrays["_flag"] == Flag.OBSERVED)
        arrays["_flag"] = np.where(kept, np.int8(Flag.ADJUSTED), arrays["_flag"])
        attrs["_flag"] |= flag_attributes(np.int8, adjusted=True)
    inherited = str(source.attrs.get("ancillary_variables", "")).split()
    companions = [name + suffix for suffix in ("_sd", "_flag") if suffix in arrays]
    companions += [other for other in inherited if other in ds.variables]
    attrs[""]["ancillary_variables"] = " ".join(dict.fromkeys(companions))
    if "_signal_sd" in arrays:
        attrs["_signal"]["ancillary_variables"] = f"{name}_signal_sd"
    # Nothing else is inherited: packing would wrap a fill, and rounding would move an observation.
    encoding = {
        k: source.encoding[k] for k in (*_COMPRESSION, "grid_mapping") if k in source.encoding
    }
    variables = {}
    for suffix, array in arrays.items():
        variable = frame.unstack(array, name, leading.get(suffix, ()))
        variable.attrs, variable.encoding = attrs[suffix], dict(encoding)
        variables[name + suffix] = variable
    return variables


def _left_alone(frame: Frame, name: str) -> dict[str, Any]:
    """The value, sd and flag of cells outside the mask: as they came."""
    value = banded(frame.stack(frame.dataset.variables[name]))
    missing = np.isnan(value)
    sd = np.where(missing, value, value.dtype.type(0))
    flag = np.where(missing, np.int8(Flag.LEFT_MISSING), np.int8(Flag.OBSERVED))
    if (earlier := earlier_flag(frame.dataset, name)) is not None:
        codes = banded(frame.stack(earlier))
        flag = np.where(missing | np.isnan(codes), flag, codes)
        if (earlier_sd := frame.dataset.variables.get(f"{name}_sd")) is not None:
            sd = banded(frame.stack(earlier_sd))
    return {"": value, "_sd": sd, "_flag": flag, "_quantile": value}


def _attributes(name: str, given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The attributes of the variable and of each companion, by suffix."""
    standard = standard_name(name, given)
    title = given.get("long_name") or (standard or name).replace("_", " ")
    shared = {key: given[key] for key in ("grid_mapping",) if key in given}
    measure = shared | {key: given[key] for key in ("units",) if key in given}
    # A name takes one modifier at most.
    error = (
        {"standard_name": f"{standard} standard_error"} if standard and " " not in standard else {}
    )
    if "units_metadata" in given:
        error["units_metadata"] = "temperature: difference"
    return {
        "": given | {"long_name": title} | ({"standard_name": standard} if standard else {}),
        "_sd": {
            "long_name": f"standard error of {title}",
            **measure,
            **error,
            "comment": "Of a filled value as an instrument would have read it; 0 where observed.",
        },
        "_flag": {
            "long_name": f"gap filling status of {title}",
            **flag_attributes(np.int8),
            **shared,
        },
        "_signal": {"long_name": f"noiseless signal of {title}", **measure},
        "_signal_sd": {
            "long_name": f"standard error of the noiseless signal of {title}",
            **measure,
        },
        "_quantile": {"long_name": f"quantiles of {title}", **measure},
    }
