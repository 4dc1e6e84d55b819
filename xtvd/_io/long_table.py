"""Lay a Dataset out as a long table, a slab of time steps at once."""

import math
from collections.abc import Callable, Hashable, Iterator

import numpy as np
import xarray as xr

from xtvd._cf.time import holds_decoded_dates
from xtvd._errors import InputError, notify

_ROWS_AT_ONCE = 100_000


def table_variables(ds: xr.Dataset) -> list[Hashable]:
    """The variables that fit in the table: those on its dimensions, and maybe `quantile`."""
    dims = {*_row_dims(ds), "quantile"}
    arrays = ds.data_vars.items()
    return [n for n, a in arrays if set(a.dims) <= dims and "grid_mapping_name" not in a.attrs]


def _row_dims(ds: xr.Dataset) -> list[Hashable]:
    """The dimensions of the filled variables, or else of the largest one; time first."""
    if not ds.data_vars:
        raise InputError("The Dataset has no variables to write as a table.")
    main = max(ds.data_vars, key=lambda name: (f"{name}_flag" in ds, ds[name].size))
    dims = [dim for dim in ds[main].dims if dim != "quantile"]
    if not dims:
        raise InputError("The Dataset has no dimension to make rows of. Write NetCDF instead.")
    return sorted(
        dims, key=lambda dim: not (dim == "time" or holds_decoded_dates(ds[dim].variable))
    )


def table_columns(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """For a row at each time and place: its labels, its position, then every variable."""
    dims, names = _row_dims(ds), table_variables(ds)
    if left_out := [str(name) for name in ds.data_vars if name not in names]:
        notify(f"The table leaves out {', '.join(left_out)}: NetCDF can hold other dimensions.")
    labels = [n for n, c in ds.coords.items() if n not in dims and c.dims and {*c.dims} <= {*dims}]
    columns: dict[str, xr.Variable] = {}
    for name in [*dims, *labels, *names]:
        variable = ds[name].variable.to_base_variable()
        if "quantile" in variable.dims:
            for i, level in enumerate(ds["quantile"].values):
                columns[f"{name}_{level}"] = variable.isel(quantile=i)
        else:
            columns[str(name)] = variable
    return columns


def slabs(
    ds: xr.Dataset, columns: dict[str, xr.Variable], convert: Callable[[xr.Variable], np.ndarray]
) -> Iterator[list[np.ndarray]]:
    """Each column's cells for some rows, as `convert` makes them of a variable or a part of one."""
    dims = _row_dims(ds)
    # Labels repeat down the table, so they are converted once.
    labels = {name: xr.Variable(v.dims, convert(v)) for name, v in columns.items() if v.ndim == 1}
    first = dims[0]
    step = max(1, _ROWS_AT_ONCE // max(1, math.prod(ds.sizes[dim] for dim in dims[1:])))
    for start in range(0, max(1, ds.sizes[first]), step):
        sizes = {dim: ds.sizes[dim] for dim in dims}
        sizes[first] = min(step, ds.sizes[first] - start)
        slab = []
        for name, variable in (columns | labels).items():
            part = variable.isel({first: slice(start, start + step)}, missing_dims="ignore")
            if name not in labels:
                part = xr.Variable(part.dims, convert(part))
            slab.append(part.set_dims(sizes).values.ravel())
        yield slab
