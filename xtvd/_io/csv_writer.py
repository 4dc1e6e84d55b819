"""Write a Dataset as a long table in CSV."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._io.long_table import slabs, table_columns

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """One row for each time and place."""
    columns = table_columns(ds)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_text(name) for name in columns) + "\n")
        for slab in slabs(ds, columns, _cells):
            rows = zip(*(cells.tolist() for cells in slab), strict=True)
            file.writelines(",".join(row) + "\n" for row in rows)


def _cells(variable: xr.Variable) -> np.ndarray:
    """The values as the text of CSV cells; floats in the fewest digits that give them back."""
    values = variable.to_numpy()
    flat = values.ravel()
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        text = np.array([stamp.isoformat() for stamp in variable.to_index()])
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
