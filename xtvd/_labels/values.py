"""Tell measurements from missing codes, and from the fills of an earlier run."""

from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cf.attributes import COMPANIONS, STORAGE_ATTRS, VALID_KEYS, without
from xtvd._flags import Flag, flag_meanings

_MEANINGS = flag_meanings(adjusted=False), flag_meanings(adjusted=True)


def decode(variable: xr.Variable) -> xr.Variable:
    """A numeric variable as floats that hold it exactly, with NaN for all that CF calls missing."""
    attrs, data = variable.attrs, variable.data
    if not isinstance(variable.dtype, np.dtype):  # pandas' nullable numbers
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    codes = np.concatenate([_numbers(attrs.get(key)) for key in ("_FillValue", "missing_value")])
    if data.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
        codes = codes % 2 ** (8 * data.dtype.itemsize)
        data = data.astype(f"u{data.dtype.itemsize}")
    dtype = np.dtype(np.float32 if np.can_cast(data.dtype, np.float32) else np.float64)
    data = data.astype(dtype, copy=False)
    low, high = _valid_range(variable)
    with np.errstate(over="ignore"):
        # In the data's own precision: -999.9 as a double equals no float32.
        codes, low, high = codes.astype(dtype), dtype.type(low), dtype.type(high)
    bad = [data == code for code in codes[~np.isnan(codes)]]
    if np.isfinite(low) or np.isfinite(high):
        bad.append((data < low) | (data > high))
    for cells in bad:
        data = np.where(cells, dtype.type(np.nan), data)
    if "scale_factor" in attrs or "add_offset" in attrs:
        scale, offset = attrs.get("scale_factor", np.float32(1)), attrs.get("add_offset", 0)
        dtype = np.result_type(dtype, np.asarray(scale).dtype)
        data = data.astype(dtype) * dtype.type(scale) + dtype.type(offset)
    return xr.Variable(variable.dims, data, without(attrs, STORAGE_ATTRS), variable.encoding)


def _numbers(attribute: Any) -> np.ndarray:
    """An attribute as a flat array of floats; empty if it is absent or not numeric."""
    if isinstance(attribute, str):
        attribute = attribute.replace(",", " ").split()
    try:
        return np.asarray([] if attribute is None else attribute, np.float64).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    """The declared limits, in the units that the variable's array is in."""
    attrs, encoding = variable.attrs, variable.encoding
    declared = [attrs[key] for key in VALID_KEYS if key in attrs]
    if not declared:
        return -np.inf, np.inf
    limits = _numbers(attrs.get("valid_range"))
    if limits.size != 2:
        lows, highs = _numbers(attrs.get("valid_min")), _numbers(attrs.get("valid_max"))
        limits = np.array([lows.max(initial=-np.inf), highs.min(initial=np.inf)])
    given = np.asarray(declared[0]).dtype
    if given.kind == "i" and "true" in (attrs.get("_Unsigned"), encoding.get("_Unsigned")):
        limits[np.isfinite(limits)] %= 2.0 ** (8 * given.itemsize)
    if "scale_factor" in encoding or "add_offset" in encoding:
        # xarray unpacks the values but not their limits, which CF gives in the stored type.
        scale = float(encoding.get("scale_factor", 1))
        stored = np.dtype(encoding.get("dtype", np.int16))
        if given.kind in "iu" and stored.kind in "iu":
            limits = np.sort((limits + np.array([-0.5, 0.5])) * scale)
            limits += float(encoding.get("add_offset", 0))
        elif stored.kind in "iu":
            limits += np.array([-0.5, 0.5]) * abs(scale)
    elif given in (np.int8, np.uint8, np.int16, np.uint16) and "dtype" not in encoding:
        # Packed limits on unpacked values, whose packing some operation has dropped.
        limits = np.array([-np.inf, np.inf]) if variable.dtype.kind == "f" else limits
    return (limits[0], limits[1]) if limits[0] <= limits[1] else (-np.inf, np.inf)


def earlier_flag(ds: xr.Dataset, name: str) -> xr.Variable | None:
    """The flag that xtvd gave this variable before, laid out like it; never a provider's flag."""
    variable = ds.variables[name]
    for key in (f"{name}_flag", *str(variable.attrs.get("ancillary_variables", "")).split()):
        flag = ds.variables.get(key)
        ours = flag is not None and str(flag.attrs.get("flag_meanings")) in _MEANINGS
        if flag is not None and ours and set(flag.dims) == set(variable.dims):
            return flag.transpose(*variable.dims)
    return None


def adjusted_cells(ds: xr.Dataset, name: str) -> xr.Variable | None:
    """Where a homogenisation changed this variable; None if its flags declare no such thing."""
    flag = earlier_flag(ds, name)
    if flag is None or flag.attrs["flag_meanings"] != flag_meanings(adjusted=True):
        return None
    codes = flag.data if is_lazy(ds.variables[name]) else flag.values
    return xr.Variable(flag.dims, codes == int(Flag.ADJUSTED))


def observations(ds: xr.Dataset, name: str) -> xr.Variable:
    """A decoded variable, with NaN in the cells that an earlier run made up."""
    variable, flag = ds.variables[name], earlier_flag(ds, name)
    if flag is None:
        return variable
    codes = flag.data if is_lazy(variable) else flag.values
    # A value under the flag "left missing" cannot be vouched for either.
    made_up = (codes >= int(Flag.FILLED)) & (codes <= int(Flag.LEFT_MISSING))
    return variable.copy(data=np.where(made_up, variable.dtype.type(np.nan), variable.data))


def drop_earlier_fills(ds: xr.Dataset, names: tuple[str, ...]) -> xr.Dataset:
    """Undo an earlier run, so that two outputs which overlap agree wherever their inputs did."""
    for name in names:
        if earlier_flag(ds, name) is not None:
            stale = [name + suffix for suffix in COMPANIONS]
            ds = ds.assign({name: observations(ds, name)}).drop_vars(stale, errors="ignore")
    return ds
