"""Write a Dataset as a long table, a slab of time steps at once."""

import math
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.time import holds_decoded_dates
from xtvd._errors import InputError, notify

_ROWS_AT_ONCE = 100_000
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def table_variables(ds: xr.Dataset) -> list[Hashable]:
    """The variables that fit in the table: those on its dimensions, and maybe `quantile`."""
    dims = {*_row_dims(ds), "quantile"}
    return [name for name, array in ds.data_vars.items() if set(array.dims) <= dims]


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


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """One row for each time and place: its labels, its position, then every variable."""
    dims, names = _row_dims(ds), table_variables(ds)
    if left_out := [str(name) for name in ds.data_vars if name not in names]:
        notify(f"The table leaves out {', '.join(left_out)}: NetCDF can hold other dimensions.")
    labels = [n for n, c in ds.coords.items() if n not in dims and c.dims and {*c.dims} <= {*dims}]
    columns: dict[str, xr.Variable] = {}
    for name in [*dims, *labels, *names]:
        variable = ds[name].variable.to_base_variable()
        if "quantile" in variable.dims:
            for i, level in enumerate(ds["quantile"].values):
                column = variable.isel(quantile=i)
                if column.ndim == 1:  # of a lone series
                    column = xr.Variable(column.dims, _cells(column.to_numpy()))
                columns[f"{name}_{level}"] = column
        elif variable.ndim == 1:
            # Labels repeat down the table, so they are spelled once.
            columns[str(name)] = xr.Variable(variable.dims, _cells(variable.to_numpy(), ds[name]))
        else:
            columns[str(name)] = variable

    first = dims[0]
    step = max(1, _ROWS_AT_ONCE // max(1, math.prod(ds.sizes[dim] for dim in dims[1:])))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_text(name) for name in columns) + "\n")
        for start in range(0, ds.sizes[first], step):
            sizes = {dim: ds.sizes[dim] for dim in dims}
            sizes[first] = min(step, ds.sizes[first] - start)
            slab = []
            for variable in columns.values():
                part = variable.isel({first: slice(start, start + step)}, missing_dims="ignore")
                if variable.ndim != 1:
                    part = xr.Variable(part.dims, _cells(part.to_numpy()))
                slab.append(part.set_dims(sizes).values.ravel().tolist())
            file.writelines(",".join(row) + "\n" for row in zip(*slab, strict=True))


def _cells(values: np.ndarray, source: xr.DataArray | None = None) -> np.ndarray:
    """`values` as the text of CSV cells; floats in the fewest digits that give them back."""
    flat = values.ravel()
    if source is not None and isinstance(source.dtype, pd.DatetimeTZDtype):
        text = np.array([stamp.isoformat() for stamp in source.to_index()])
    elif flat.dtype.kind in "fiub":
        text = flat.astype(str)
    elif flat.dtype.kind == "M":
        known = flat[~np.isnat(flat)]
        exact = (u for u in ("D", "s", "ms", "us") if (known.astype(f"M8[{u}]") == known).all())
        text = flat.astype(f"M8[{next(exact, 'ns')}]").astype(str)
    else:
        text = np.array([_text(value) for value in flat], dtype=object)
    return np.where(pd.isna(flat), "", text).astype(object).reshape(values.shape)


def _text(value: object) -> str:
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    text = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n")):
        text = "'" + text
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one, even
    # within quotes that opened in the middle of its cell. The same holds for tabs and new lines.
    for mark in ";\t\r\n":
        head, *rest = text.split(mark)
        risky = [part.lstrip(' "').startswith(_FORMULA_STARTS) for part in rest]
        text = mark.join([head, *("'" * bad + part for bad, part in zip(risky, rest, strict=True))])
    if any(mark in text for mark in ',";\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
