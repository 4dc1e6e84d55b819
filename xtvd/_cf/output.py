"""The metadata and the layout that CF and the file formats ask of an output.

A filled Dataset gains them so that xarray can write it as it stands, and xtvd's own writer gives
them to any Dataset. The functions change the variables in place.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.attributes import LAYOUT_KEYS, bounds_names, without
from xtvd._cf.stations import StationField
from xtvd._flags import declared_flags, flag_meanings

CONVENTIONS = "CF-1.11"
"""Of what xtvd reads from station files and writes itself, which may hold 64-bit integers."""
FILL_CONVENTIONS = "CF-1.8"
"""Of a fill whose input names none. A fill adds no type that this version lacks."""


def flag_attributes(dtype: Any, adjusted: bool = False) -> dict[str, Any]:
    """What marks a variable of this type as the flag of a fill, or of an `adjusted` record."""
    return {
        "standard_name": "status_flag",
        "flag_values": np.array(declared_flags(adjusted), dtype),
        "flag_meanings": flag_meanings(adjusted),
    }


def describe_time(variable: xr.Variable) -> None:
    """Mark the time coordinate, unless it has a standard name."""
    variable.attrs.setdefault("standard_name", "time")


def describe_position(variable: xr.Variable, field: StationField) -> None:
    """Give a longitude or a latitude in degrees its standard name, and CF's spelling of those."""
    if str(variable.attrs.get("units", field.units)).lower().startswith("deg"):
        variable.attrs.setdefault("standard_name", field.standard_names[0])
        variable.attrs["units"] = field.units


def add_long_names(ds: xr.Dataset) -> None:
    """Name each variable that has neither a long nor a standard name. Bounds need none."""
    bounds = bounds_names(ds.variables)
    for name, variable in ds.variables.items():
        if name not in bounds and not {"long_name", "standard_name"} & variable.attrs.keys():
            variable.attrs["long_name"] = str(name).replace("_", " ")


def encode_text_axes(ds: xr.Dataset) -> None:
    """Store text labels as characters, since in CF a coordinate variable is numeric.

    xarray reads them back as the same index.
    """
    for name, variable in ds.variables.items():
        if name in ds.dims and pd.api.types.infer_dtype(variable.values) == "string":
            variable.encoding = without(variable.encoding, LAYOUT_KEYS) | {"dtype": "S1"}


def longest_chunks(variable: xr.Variable) -> dict[Hashable, int]:
    """The longest chunk along each dimension; empty unless the variable is lazy."""
    return {dim: max(*sizes, 1) for dim, sizes in variable.chunksizes.items()}


def even_out_chunks(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> None:
    """Make a lazy variable's chunks equal but for a shorter last one, which is all Zarr takes.

    They are as long as `sizes` says, or else as the longest that it has.
    """
    sizes = {**longest_chunks(variable), **sizes}
    variable.data = variable.data.rechunk(tuple(sizes[dim] for dim in variable.dims))
    variable.encoding = without(variable.encoding, LAYOUT_KEYS)
