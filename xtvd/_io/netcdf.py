"""Open NetCDF and Zarr with the checks that xarray leaves out: damage, and valid ranges."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from xtvd._cf.attributes import VALID_KEYS, bounds_names
from xtvd._cf.missing_codes import NETCDF_FILL
from xtvd._errors import InputError
from xtvd._io.atomic import is_zarr
from xtvd._io.integers import declare_integers
from xtvd._io.netcdf_handles import netcdf4_from_bytes
from xtvd._io.storable import unpack_valid_range

_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_IN_MONTHS = re.compile(r"\s*(month|year)s? ", re.IGNORECASE)


def is_netcdf(head: bytes) -> bool:
    """Whether a file that starts so is NetCDF."""
    return head.startswith(_MAGIC)


def is_array_store(path: Path) -> bool:
    """Whether `path` is a NetCDF file or a Zarr store."""
    if not path.is_file():
        return is_zarr(path)
    try:
        with path.open("rb") as file:
            return is_netcdf(file.read(8))
    except OSError:
        return False


@contextmanager
def errors_named(name: str) -> Iterator[None]:
    """Name the file, whatever a damaged one makes HDF5, cftime or xarray raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{name} is truncated, corrupt or not valid CF ({reason}). Fetch or write it again."
        ) from error


def open_store(path: Path, chunks: Any = None) -> xr.Dataset:
    """A NetCDF file or a Zarr store, decoded but not loaded."""
    with errors_named(str(path)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="The specified chunks separate the stored chunks")
        return xr.open_dataset(path, engine=_CheckingBackend, chunks=chunks, cache=False)


def open_bytes(name: str, data: bytes) -> xr.Dataset:
    """A NetCDF file out of an archive, loaded."""
    with errors_named(name):
        file = netcdf4_from_bytes(data)
        with xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_cf=False) as raw:
            ds = _decode(name, raw.load()).load()
        ds.set_close(None)
        return ds


class _CheckingBackend(BackendEntrypoint):
    """An xarray backend for NetCDF and Zarr that refuses damaged files and applies valid ranges."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        path = Path(filename_or_obj)
        if is_zarr(path):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*consolidated metadata")
                raw = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
        else:
            _check_length(path)
            raw = xr.open_dataset(path, engine="netcdf4", decode_cf=False, cache=False)
        try:
            ds = _decode(str(path), raw)
        except BaseException:
            raw.close()
            raise
        ds.set_close(raw.close)
        return ds


def _check_length(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file. SciPy's reader objects."""
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) not in _MAGIC[:2]:
            return
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                netcdf_file(file, mmap=True).close()
            except Exception as error:
                raise InputError(
                    f"{path} is truncated or corrupt: it does not hold the data that its header "
                    "lists. Fetch it again."
                ) from error


def _decode(name: str, raw: xr.Dataset) -> xr.Dataset:
    gaps = {}
    raw, bounds = _with_dated_bounds(raw), bounds_names(raw.variables)
    declare_integers(raw)
    for key, variable in list(raw.variables.items()):
        units = str(variable.attrs.get("units", "")).lower()
        is_axis = 0 < variable.ndim <= (3 if key in bounds else 2)
        if " since " not in units or variable.dtype.kind not in "fiu" or not is_axis:
            continue
        variable = variable.to_base_variable().load()
        # xarray decodes padding to a date, or fails on it; so it is put back after decoding.
        if (gap := _padding(variable)).any():
            gaps[key] = gap
            stand_in = variable.values[~gap][0] if not gap.all() else 0
            variable = variable.copy(data=np.where(gap, stand_in, variable.values))
        if _IN_MONTHS.match(units):
            variable = _count_months(name, variable)
        raw[key] = variable
    with warnings.catch_warnings():
        # These remark on what is handled here: several missing codes, and dates far from now.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        ds = xr.decode_cf(raw, decode_timedelta=False)
        for key, gap in gaps.items():
            dates = ds.variables[key].to_base_variable()
            nothing: Any = np.datetime64("NaT") if dates.dtype.kind == "M" else None
            ds[key] = dates.copy(data=np.where(gap, nothing, dates.values))
        for key, variable in list(ds.variables.items()):
            if key in ds.indexes:
                continue
            if variable.dtype.kind in "fiu":
                ds[key] = _guarded(name, variable.to_base_variable(), key in ds.coords)
    return ds


def _with_dated_bounds(raw: xr.Dataset) -> xr.Dataset:
    """Give time bounds the units of their time, before that is restated in others."""
    for time in list(raw.variables.values()):
        units, key = str(time.attrs.get("units", "")), str(time.attrs.get("bounds"))
        if " since " not in units.lower() or key not in raw.variables:
            continue
        bounds = raw.variables[key]
        shared = {name: time.attrs[name] for name in ("units", "calendar") if name in time.attrs}
        bounds.attrs = shared | bounds.attrs
        if match := _IN_MONTHS.match(bounds.attrs["units"]):
            months = bounds.values * (12 if match[1].lower() == "year" else 1)
            if (np.abs(months - np.rint(months)) > 1e-6).any():  # a part of a month is no date
                del time.attrs["bounds"]
                raw = raw.drop_vars(key)
    return raw


def _padding(variable: xr.Variable) -> np.ndarray:
    """Where an undecoded variable has no value."""
    values = variable.values
    declared = [np.ravel(variable.attrs.get(key, [])) for key in ("_FillValue", "missing_value")]
    codes = [code for each in declared if each.dtype.kind in "fiu" for code in each]
    return np.isin(values, codes) | never_written(values) | (values != values)


def never_written(values: np.ndarray) -> np.ndarray:
    """Where an array holds what NetCDF leaves in unwritten cells, without declaring it."""
    if values.dtype.kind == "i" and values.itemsize > 1:
        return values <= np.iinfo(values.dtype).min + (2 if values.itemsize == 8 else 1)
    return values == NETCDF_FILL if values.dtype.kind == "f" else np.zeros(values.shape, bool)


def _count_months(name: str, variable: xr.Variable) -> xr.Variable:
    """Restate "months since" in days. CF discourages it and xarray refuses it, but it is common."""
    import cftime

    unit, _, origin = variable.attrs["units"].strip().split(None, 2)
    calendar = variable.attrs.get("calendar", "standard")
    start = cftime.num2date(0, f"days since {origin}", calendar)
    months = np.floor(variable.values * (12 if unit.lower().startswith("y") else 1) + 1e-6)
    if len(np.unique(months)) < len(np.unique(variable.values)):
        raise InputError(f"{name} counts time in parts of {unit}. Restate it in days.")
    counts = [start.year * 12 + start.month - 1 + int(month) for month in months.ravel()]
    dates = [start.replace(year=n // 12, month=n % 12 + 1, day=min(start.day, 28)) for n in counts]
    days = cftime.date2num(dates, f"days since {origin}", calendar).reshape(variable.shape)
    return xr.Variable(variable.dims, days, {**variable.attrs, "units": f"days since {origin}"})


def _guarded(name: str, variable: xr.Variable, is_coordinate: bool) -> xr.Variable:
    low, high = -np.inf, np.inf
    if not is_coordinate and variable.attrs.keys() & set(VALID_KEYS):
        # Half a packing step of slack, so that rounding cannot cut off the limits themselves.
        slack = abs(variable.encoding.get("scale_factor", 0)) / 2
        unpack_valid_range(variable)
        limits = {
            key: np.asarray(variable.attrs[key]) for key in VALID_KEYS if key in variable.attrs
        }
        kind = variable.dtype if variable.dtype.kind == "f" else float
        limits = {k: v.astype(kind).ravel() for k, v in limits.items() if v.dtype.kind in "fiu"}
        low, high = limits.get("valid_range", np.array([low, high]))[[0, -1]]
        low = limits.get("valid_min", [low])[0] - slack
        high = limits.get("valid_max", [high])[0] + slack
    if "flag_meanings" in variable.attrs:
        low, high = -np.inf, np.inf
    return xr.Variable(
        variable.dims,
        CheckedArray(name, variable, low, high).unread(),
        variable.attrs,
        variable.encoding,
    )


class CheckedArray(BackendArray):
    """A variable of the file `name`, read only when indexed, whose read errors name that file.

    Values outside `low` to `high`, and cells never written, become NaN. The rest are converted by
    `to_metric`, a factor and an offset.
    """

    def __init__(
        self,
        name: str,
        variable: xr.Variable,
        low: float = -np.inf,
        high: float = np.inf,
        to_metric: tuple[float, float] = (1, 0),
    ) -> None:
        self.name, self.variable, self.to_metric = name, variable, to_metric
        self.low, self.high = low, high
        changes = np.isfinite([low, high]).any() or to_metric != (1, 0)
        self.shape = variable.shape
        self.dtype = np.dtype(float) if changes and variable.dtype.kind != "f" else variable.dtype

    def unread(self) -> Any:
        """This array as the data of a Variable, which xarray can index without reading it."""
        # `indexing` has no name outside `xarray.core`; xarray's guide to backends prescribes it.
        return indexing.LazilyIndexedArray(self)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with errors_named(self.name):
            values = self.variable[key].values.astype(self.dtype, copy=False)
        if values.dtype.kind == "f":
            invalid = (values < self.low) | (values > self.high) | never_written(values)
            if invalid.any():
                values = np.where(invalid, np.nan, values)
        factor, offset = self.to_metric
        return values if self.to_metric == (1, 0) else values * factor + offset
