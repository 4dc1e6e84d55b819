"""What a NetCDF file leaves implicit about its integers: their sign, and their code for a gap."""

import math

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from xtvd._cf.attributes import VALID_KEYS

_CELLS_AT_ONCE = 2**24


def declare_integers(raw: xr.Dataset) -> None:
    """Complete the attributes of an undecoded file's integers, for xarray to decode them by."""
    for key, variable in raw.variables.items():
        is_axis = key in raw.indexes or " since " in str(variable.attrs.get("units")).lower()
        # A grid mapping has only attributes, so its one cell is often left unwritten.
        if variable.dtype.kind in "iu" and not (is_axis or "grid_mapping_name" in variable.attrs):
            _declare_sign(variable)
            _declare_unwritten(variable)


def _declare_unwritten(variable: xr.Variable) -> None:
    # A byte has no default code, since its few values may all be needed (NetCDF User Guide).
    if "_FillValue" in variable.attrs or variable.dtype.itemsize == 1:
        return
    code = variable.dtype.type(default_fillvals[variable.dtype.str[1:]])
    # Declaring a code turns integers into floats, so it is done only where that changes nothing
    # or the code occurs.
    becomes_float = {"scale_factor", "add_offset", "missing_value"} & variable.attrs.keys()
    if becomes_float or _holds(variable, code):
        variable.attrs["_FillValue"] = code


def _declare_sign(variable: xr.Variable) -> None:
    """xarray gives the values the sign that `_Unsigned` asks for, but not their limits or codes."""
    attrs, stored = variable.attrs, variable.dtype
    numbers = {key: np.asarray(attrs.get(key, "")) for key in (*VALID_KEYS, "missing_value")}
    numbers = {key: value for key, value in numbers.items() if value.dtype.kind in "iu"}
    stated = str(attrs.get("_Unsigned", "")).lower()
    # An older way to say so is a valid range that only the unsigned type can hold (CF 2.2).
    if not stated and stored.kind == "i" and stored.itemsize <= 2 and "valid_range" in numbers:
        low, high, most = *numbers["valid_range"].ravel()[[0, -1]], np.iinfo(stored).max
        fits = low >= 0 and most < high <= 2 * most + 1
        # Some files give the range of packed values in real units.
        stated = "true" if fits and not {"scale_factor", "add_offset"} & attrs.keys() else ""
    if stated != ("true" if stored.kind == "i" else "false"):
        return
    attrs["_Unsigned"] = stated
    meant = np.dtype(f"{'u' if stated == 'true' else 'i'}{stored.itemsize}")
    for key, value in numbers.items():
        if (value.astype(stored) == value).all():
            attrs[key] = value.astype(meant)[()]


def _holds(variable: xr.Variable, code: np.integer) -> bool:
    """Whether the code occurs in a variable, which is read in slabs and not kept."""
    if variable.size <= _CELLS_AT_ONCE:
        return bool((variable.values == code).any())
    rows = max(1, _CELLS_AT_ONCE // math.prod(variable.shape[1:]))
    if rows == 1:
        return any(_holds(row, code) for row in variable)
    return any(_holds(variable[i : i + rows], code) for i in range(0, len(variable), rows))
