"""Make an output follow CF, and make sure that it can be written as it stands."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cf.attributes import bounds_name, without
from xtvd._cf.output import (
    FILL_CONVENTIONS,
    add_long_names,
    describe_position,
    describe_time,
    encode_text_axes,
    even_out_chunks,
    longest_chunks,
)
from xtvd._cf.stations import LATITUDE, LONGITUDE
from xtvd._cf.time import DAY, TIME_UNITS, encoded_counts, holds_dates
from xtvd._labels.frame import Frame
from xtvd._labels.positions import position_names
from xtvd._labels.stamps import read_stamps


def finish(ds: xr.Dataset, frame: Frame, history: str) -> xr.Dataset:
    """Add the history, and whatever CF and the file formats still need."""
    ds = ds.copy()  # shallow, with attributes and encodings of its own
    # What was built in memory is the user's to describe, and comes back exactly as it was.
    if "featureType" in ds.attrs or any(v.encoding for v in frame.dataset.variables.values()):
        _describe(ds, frame)
    _even_out_chunks(ds, ds.variables[frame.variables[0]])
    for name, variable in ds.variables.items():
        # CF forbids a missing code on an axis, and xarray writes one unless told not to.
        if name in ds.dims and "_FillValue" not in variable.attrs and not ds[name].isnull().any():
            variable.encoding = without(variable.encoding, {"missing_value"}) | {"_FillValue": None}
    _encode_time(ds, str(frame.time_axis.times.name))
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    line = history if re.match(r"\d{4}-\d\d-\d\d", history) else f"{now} {history}"
    earlier = str(ds.attrs.get("history", "")).rstrip()
    ds.attrs["history"] = f"{earlier}\n{line}" if earlier else line
    ds.attrs.setdefault("Conventions", FILL_CONVENTIONS)
    ds.attrs.setdefault("title", f"Gap-filled {', '.join(frame.variables)}")
    return ds


def _even_out_chunks(ds: xr.Dataset, filled: xr.Variable) -> None:
    """Inserted rows leave the chunks uneven."""
    shared = longest_chunks(filled)
    for variable in filter(is_lazy, ds.variables.values()):
        # Coordinates follow the data, since `ds.chunks` raises where variables disagree.
        even_out_chunks(variable, shared if variable.ndim < filled.ndim else {})


def _describe(ds: xr.Dataset, frame: Frame) -> None:
    """Supply the attributes that CF asks for and the input left out."""
    time = ds.variables.get(frame.time_axis.times.name)
    if time is not None and holds_dates(time):
        describe_time(time)
    for name, field in zip(position_names(ds)[:2], (LONGITUDE, LATITUDE), strict=True):
        if name is not None:
            describe_position(ds.variables[name], field)
    add_long_names(ds)
    encode_text_axes(ds)


def _encode_time(ds: xr.Dataset, name: str) -> None:
    """Keep the time encoding if it holds every step exactly; else choose one that does."""
    time = ds.variables.get(name)
    if time is None or time.dtype.kind in "iuf" or not holds_dates(time):
        return
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return
    stamps, (time_encoding,) = read_stamps(name, time)
    numbers = time_encoding.numbers(stamps)
    start = numbers[0] // DAY * DAY
    unit = next((u for u, n in TIME_UNITS.items() if not (numbers % n).any()), "microsecond")
    encoding = without(time.encoding, {"scale_factor", "add_offset"})
    if not _holds_exactly(stamps, encoding):
        encoding |= {
            "units": f"{unit}s since {time_encoding.show(start)}",
            "dtype": np.dtype(np.float64),
        }
    time.encoding = encoding
    bounds = ds.variables.get(bounds_name(time))
    if bounds is not None and bounds.dtype.kind not in "iuf":
        shared = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
        bounds.encoding = shared | {"dtype": np.dtype(np.float64), "_FillValue": None}


def _holds_exactly(stamps: np.ndarray, encoding: dict[str, Any]) -> bool:
    """Whether the stamps survive this encoding. It may be widened to a type that CF-1.8 has."""
    if "units" not in encoding:
        return False
    try:
        counts = encoded_counts(stamps, encoding)
    except (ValueError, OverflowError, KeyError):
        return False
    if not np.array_equal(counts * 1024, np.rint(counts * 1024)) or np.abs(counts).max() > 2**53:
        return False
    stored = np.dtype(encoding.get("dtype", np.float64))
    with np.errstate(invalid="ignore"):
        fits = stored != np.int64 and np.array_equal(counts.astype(stored), counts)
    encoding["dtype"] = stored if fits else np.dtype(np.float64)
    return True
