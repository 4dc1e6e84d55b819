"""Write a Dataset as a long table in Parquet."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._io.long_table import slabs, table_columns


def write_parquet(ds: xr.Dataset, path: Path) -> None:
    """One row for each time and place, with nulls for the gaps."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = table_columns(ds)
    parts = slabs(ds, columns, _cells)
    first = next(parts)
    schema = pa.schema(
        pa.field(name, _type(variable, cells.dtype), metadata=_metadata(variable))
        for (name, variable), cells in zip(columns.items(), first, strict=True)
    )
    with (
        path.open("wb") as file,
        pq.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for slab in chain([first], parts):
            arrays = [
                pa.array(cells, field.type, from_pandas=True)
                for cells, field in zip(slab, schema, strict=True)
            ]
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))


def _cells(variable: xr.Variable) -> np.ndarray:
    """Numbers and stamps as they are. All else is text, such as the dates of other calendars."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return variable.to_index().tz_convert(None).to_numpy()
    values = variable.to_numpy()
    if values.dtype.kind in "fiubMm":
        return values.astype(values.dtype.newbyteorder("="), copy=False)
    texts = [None if pd.isna(value) else _text(value) for value in values.ravel()]
    return np.array(texts, dtype=object).reshape(values.shape)


def _text(value: Any) -> str:
    if hasattr(value, "isoformat"):
        return str(value.isoformat())
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _type(variable: xr.Variable, dtype: np.dtype) -> Any:
    import pyarrow as pa

    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return pa.array(variable.to_index()[:1]).type
    return pa.string() if dtype.kind == "O" else pa.from_numpy_dtype(dtype)


def _metadata(variable: xr.Variable) -> dict[str, str]:
    """What a reader of the table needs to know of a column."""
    keys = ("units", "long_name", "standard_name", "flag_values", "flag_meanings")
    return {key: str(variable.attrs[key]) for key in keys if key in variable.attrs}
