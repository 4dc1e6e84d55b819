"""Make an output follow CF, and make sure that it can be written as it stands."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtvd._labels.conventions import LAYOUT_KEYS, without
from xtvd._labels.frame import Frame
from xtvd._labels.positions import position_names
from xtvd._labels.stamps import DAY, HOUR, MINUTE, SECOND, holds_dates, read_stamps
from xtvd._labels.units import canonical

CONVENTIONS = "CF-1.8"

# CMIP's short names, with the units in which they can mean only one thing.
_TEMPERATURE, _PRESSURE = ("K", "degC", "degF"), ("Pa", "hPa", "kPa")
_CERTAIN = [
    (("tas", "tasmin", "tasmax"), _TEMPERATURE, "air_temperature"),
    (("tdps",), _TEMPERATURE, "dew_point_temperature"),
    (("sst", "tos"), _TEMPERATURE, "sea_surface_temperature"),
    (("pr",), ("mm", "cm", "m", "in"), "lwe_thickness_of_precipitation_amount"),
    (("pr",), ("mm/d", "mm/h"), "lwe_precipitation_rate"),
    (("pr",), ("kg m-2 s-1",), "precipitation_flux"),
    (("psl",), _PRESSURE, "air_pressure_at_mean_sea_level"),
    (("ps",), _PRESSURE, "surface_air_pressure"),
    (("hurs",), ("%",), "relative_humidity"),
    (("sfcwind",), ("m/s", "kt", "km/h"), "wind_speed"),
]
_TIME_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": SECOND}


def standard_name(name: str, attrs: dict[str, Any]) -> str | None:
    """A variable's standard name: its own, or one that its name and units leave no doubt of."""
    if attrs.get("standard_name"):
        return str(attrs["standard_name"])
    if "anomal" in str(attrs.get("long_name", "")).lower():
        return None
    units = canonical(str(attrs.get("units", "")))
    for names, spellings, standard in _CERTAIN:
        if name.lower() in names and units in map(canonical, spellings):
            return standard
    return None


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
    ds.attrs.setdefault("Conventions", CONVENTIONS)
    ds.attrs.setdefault("title", f"Gap-filled {', '.join(frame.variables)}")
    return ds


def _even_out_chunks(ds: xr.Dataset, filled: xr.Variable) -> None:
    """Zarr takes only equal chunks, but for a shorter last one, and inserted rows spoil that."""
    shared = {dim: max(sizes) for dim, sizes in filled.chunksizes.items()}
    for variable in ds.variables.values():
        if variable.chunks is not None:
            own = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
            # Coordinates follow the data, since `ds.chunks` raises where variables disagree.
            sizes = own | shared if variable.ndim < filled.ndim else own
            variable.data = variable.data.rechunk(tuple(max(sizes[d], 1) for d in variable.dims))
            variable.encoding = without(variable.encoding, LAYOUT_KEYS)


def _describe(ds: xr.Dataset, frame: Frame) -> None:
    """Supply the attributes that CF asks for and the input left out."""
    time = ds.variables.get(frame.time_axis.times.name)
    if time is not None and holds_dates(time):
        time.attrs.setdefault("standard_name", "time")
    lon, lat, _ = position_names(ds)
    for name, standard, units in (
        (lon, "longitude", "degrees_east"),
        (lat, "latitude", "degrees_north"),
    ):
        attrs = {} if name is None else ds.variables[name].attrs
        if str(attrs.get("units", "deg")).lower().startswith("deg"):
            attrs.setdefault("standard_name", standard)
            attrs["units"] = units
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in ds.variables.values()}
    for key, variable in ds.variables.items():
        if key not in bounds and not {"long_name", "standard_name"} & variable.attrs.keys():
            variable.attrs["long_name"] = str(key).replace("_", " ")
        # In CF an axis is numeric. Stored as characters, text is a label beside the axis.
        if key in ds.dims and pd.api.types.infer_dtype(variable.values) == "string":
            variable.encoding = without(variable.encoding, LAYOUT_KEYS) | {"dtype": "S1"}


def _encode_time(ds: xr.Dataset, name: str) -> None:
    """Keep the time encoding if it holds every step exactly; else choose one that does."""
    time = ds.variables.get(name)
    if time is None or time.dtype.kind in "iuf" or not holds_dates(time):
        return
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return
    stamps, (line,) = read_stamps(name, time)
    numbers = line.numbers(stamps)
    start = numbers[0] // DAY * DAY
    unit = next((u for u, n in _TIME_UNITS.items() if not (numbers % n).any()), "microseconds")
    encoding = without(time.encoding, {"scale_factor", "add_offset"})
    if not _holds_exactly(stamps, encoding):
        encoding |= {"units": f"{unit} since {line.show(start)}", "dtype": np.dtype(np.float64)}
    time.encoding = encoding
    bounds = ds.variables.get(time.attrs.get("bounds", encoding.get("bounds")))
    if bounds is not None and bounds.dtype.kind not in "iuf":
        shared = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
        bounds.encoding = shared | {"dtype": np.dtype(np.float64), "_FillValue": None}


def _holds_exactly(stamps: np.ndarray, encoding: dict[str, Any]) -> bool:
    """Whether the stamps survive this encoding. It may be widened to a type that CF-1.8 has."""
    if "units" not in encoding:
        return False
    trial = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
    variable = xr.Variable("step", stamps, encoding=trial | {"dtype": np.dtype(np.float64)})
    try:
        counts = xr.coders.CFDatetimeCoder().encode(variable).values
    except (ValueError, OverflowError, KeyError):
        return False
    if not np.array_equal(counts * 1024, np.rint(counts * 1024)) or np.abs(counts).max() > 2**53:
        return False
    stored = np.dtype(encoding.get("dtype", np.float64))
    with np.errstate(invalid="ignore"):
        fits = stored != np.int64 and np.array_equal(counts.astype(stored), counts)
    encoding["dtype"] = stored if fits else np.dtype(np.float64)
    return True
