"""One variable of a filled or unfilled Dataset, with its sd and flags, read only when asked."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._cf.attributes import ADJUSTMENTS, COMPANIONS
from xtvd._cf.time import holds_dates, may_be_time
from xtvd._errors import InputError
from xtvd._flags import Flag
from xtvd._labels import tidy
from xtvd._labels.roles import find_stamps

# Of the variables that a fill or an aggregate has beside each of its own.
SUFFIXES = (*COMPANIONS, *ADJUSTMENTS, "_observed")

_CHUNK_CELLS = 2_000_000
_NUMBER = r"(-?(?:inf|\d+(?:\.\d+)?(?:e[-+]\d+)?))"
_BOUNDS = re.compile(f"bounds {_NUMBER} to {_NUMBER}(?: for ([^;]+))?")


@dataclass(frozen=True)
class PlottedVariable:
    """The variable `name` of `ds` as a picture needs it: with its sd, flags and time dimension.

    Its arrays lie on `time` and on any space dimensions, and stay lazy until they are drawn.
    """

    ds: xr.Dataset
    name: Hashable
    time: str

    @classmethod
    def of(cls, ds: xr.Dataset, variable: Hashable | None = None) -> "PlottedVariable":
        """Pick `variable`, or else the first that was filled, or else the first measured one."""
        names = filled_variables(ds) or _measured_variables(ds)
        if variable is None and not names:
            raise InputError("There is no numeric variable with a time axis to draw.")
        name = names[0] if variable is None else variable
        if name not in ds.data_vars or ds[name].dtype.kind not in "fiu":
            raise InputError(f"There is no variable {name!r} to draw. Choose {listed(names)}.")
        time = time_name(ds[name])
        if time is None and name in filled_variables(ds) and ds[name].dims:
            # An axis of plain numbers under another name comes first, as it does in `dims`.
            time = ds[name].dims[0]
        if time is None:
            raise InputError(f"{name!r} has no time axis. Rename its time dimension to 'time'.")
        if ds[name].size == 0:
            raise InputError(f"{name!r} is empty, so there is nothing to draw. Select more of it.")
        if time not in ds.dims:
            ds = ds.expand_dims([time])
        stamps = find_stamps(ds, str(time))
        if stamps not in (None, time):
            ds = ds.assign_coords({time: ds[stamps].variable})
        return cls(ds, name, str(time))

    @property
    def values(self) -> xr.DataArray:
        return self.ds[self.name]

    @property
    def space(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.values.dims if dim != self.time)

    @property
    def n_steps(self) -> int:
        return self.ds.sizes[self.time]

    @property
    def n_sites(self) -> int:
        return self.values.size // self.n_steps

    @property
    def is_filled(self) -> bool:
        return self.companion("flag") is not None

    @property
    def is_aggregate(self) -> bool:
        """Whether its steps are periods, each with an sd and the share that was observed."""
        parts = self.companion("sd"), self.companion("observed")
        return not self.is_filled and all(part is not None for part in parts)

    @property
    def flags(self) -> xr.DataArray:
        """What each cell is. Data that were never filled have only observed and missing cells."""
        flags = self.companion("flag")
        if flags is not None:
            return flags
        known: Any = np.int8(Flag.OBSERVED)
        if self.is_aggregate:
            known = xr.where(self.ds[f"{self.name}_observed"] == 1, known, np.int8(Flag.FILLED))
        return xr.where(self.values.notnull(), known, np.int8(Flag.LEFT_MISSING))

    @property
    def bounds(self) -> tuple[float, float]:
        """The limits that the fit kept its values within, as its description gives them."""
        described = str(self.values.attrs.get("xtvd_fit", ""))
        for low, high, name in _BOUNDS.findall(described):
            if name in ("", self.name):
                return float(low), float(high)
        return -np.inf, np.inf

    def companion(self, suffix: str) -> xr.DataArray | None:
        """``tas_sd`` for ``"sd"``, and so on, where the Dataset has it."""
        return self.ds.data_vars.get(f"{self.name}_{suffix}")

    def isel(self, indexers: dict[Hashable, Any]) -> "PlottedVariable":
        return PlottedVariable(self.ds.isel(indexers), self.name, self.time)

    def during(self, time: Any) -> "PlottedVariable":
        return self.isel({self.time: steps_at(self.ds[self.time], time)})

    def regular(self) -> "PlottedVariable":
        """The same record with skipped steps put in, as a fit sees it: they are gaps too."""
        if self.is_filled or self.is_aggregate or self.n_steps < 2:
            return self
        ds = self.streamed().ds.copy()
        ds[self.name].attrs.pop("ancillary_variables", None)
        try:
            frame = tidy(ds, (self.time, *map(str, self.space)), str(self.name))
        except InputError:
            # A record that cannot be fitted is the one its owner most needs to look at.
            return PlottedVariable(self.ds.sortby(self.time), self.name, self.time)
        return PlottedVariable(frame.dataset, self.name, self.time)

    def streamed(self) -> "PlottedVariable":
        """The same record in dask chunks, so that a reduction never reads a file whole."""
        suffixes = "_sd", "_flag", "_observed", "_adjustment"
        wanted = [self.name, *(f"{self.name}{suffix}" for suffix in suffixes)]
        timed = [name for name, data in self.ds.data_vars.items() if self.time in data.dims]
        ds = self.ds.drop_vars([name for name in timed if name not in wanted])
        chunks: Any = self.values.chunksizes if is_lazy(self.values.variable) else None
        chunks = chunks or dict.fromkeys(self.space, -1) | {
            self.time: max(1, _CHUNK_CELLS // self.n_sites)
        }
        # Only the data: positions and names are small, and are read many times.
        ds = ds.assign({n: ds[n].variable.chunk(dict(chunks)) for n in timed if n in wanted})
        return PlottedVariable(ds.transpose(self.time, *self.space, ...), self.name, self.time)


def is_observed(flags: xr.DataArray) -> xr.DataArray:
    """Where the value is the instrument's own, adjusted or not."""
    kept = (flags == int(Flag.OUTLIER_KEPT)) | (flags == int(Flag.ADJUSTED))
    return (flags == int(Flag.OBSERVED)) | kept


def is_estimated(flags: xr.DataArray) -> xr.DataArray:
    """Where the value is the model's."""
    return (flags == int(Flag.FILLED)) | (flags == int(Flag.OUTLIER_REPLACED))


def filled_variables(ds: xr.Dataset) -> list[Hashable]:
    """The variables that have the sd and the flags of a fill beside them."""
    return [
        name
        for name in ds.data_vars
        if f"{name}_flag" in ds.data_vars and f"{name}_sd" in ds.data_vars
    ]


def is_validation(ds: xr.Dataset) -> bool:
    """Whether `ds` holds the scores of a cross-validation, and not a record."""
    return "filler" in ds.coords and "rmse_by_station" in ds.data_vars


def _measured_variables(ds: xr.Dataset) -> list[Hashable]:
    companions = {f"{name}{suffix}" for name in ds.data_vars for suffix in SUFFIXES}
    names = [
        name
        for name, data in ds.data_vars.items()
        if name not in companions
        and data.dtype.kind in "fiu"
        and "flag_meanings" not in data.attrs
        and time_name(data) is not None
    ]
    # Station metadata and time bounds have fewer cells than the measurements.
    return sorted(names, key=lambda name: -ds[name].size)


def time_name(data: xr.DataArray) -> Hashable | None:
    """The time dimension of `data`, or the scalar coordinate that selecting one step leaves."""
    scalars = [name for name, coordinate in data.coords.items() if coordinate.ndim == 0]
    for names in (data.dims, scalars):
        for name in names:
            if may_be_time(name, data[name].variable):
                return name
    dated = [c.dims[0] for c in data.coords.values() if c.ndim == 1 and holds_dates(c.variable)]
    return dated[0] if dated else None


def steps_at(axis: xr.DataArray, time: Any) -> Any:
    """The positions along `axis` of a time, a period such as "2003-08", a slice or a pair."""
    if time is None:
        return slice(None)
    if isinstance(time, tuple | list) and len(time) == 2:
        time = slice(*time)
    positions = axis.copy(data=np.arange(axis.size))
    try:
        steps = np.atleast_1d(positions.sel({axis.dims[0]: time}).values)
    except (KeyError, IndexError, TypeError, ValueError):
        steps = np.array([])
    if not steps.size:
        raise InputError(
            f"No step matches time={time!r}. The record covers {period_text(axis)}: give one of "
            "its steps, or a slice(start, end)."
        )
    # A slice reads one stretch of a file, where a list of positions would read them one by one.
    return slice(steps[0], steps[-1] + 1) if (np.diff(steps) == 1).all() else steps


def time_texts(axis: xr.DataArray) -> list[str]:
    """Each time as text, with the hour only if some step has one."""
    times = list(axis.to_index())
    if not hasattr(times[0], "year"):
        return [f"{t:.10g}" if isinstance(t, float) else str(t) for t in times]
    hourly = any(t.hour or t.minute for t in times)
    return [
        f"{t.year:04d}-{t.month:02d}-{t.day:02d}" + hourly * f" {t.hour:02d}:{t.minute:02d}"
        for t in times
    ]


def period_text(axis: xr.DataArray) -> str:
    first, last = time_texts(axis[[0, -1]])
    text = first if axis.size == 1 else f"{first} to {last}"
    return f"{axis.name} {text}" if axis.dtype.kind in "fiu" else text


def long_name(data: xr.DataArray) -> str:
    standard = str(data.attrs.get("standard_name", "")).replace("_", " ")
    return str(data.attrs.get("long_name") or standard or data.name)


def listed(names: Iterable[Any]) -> str:
    """``'a', 'b' or 'c'``, for an error message."""
    *others, last = [repr(str(name)) for name in names] or ["another"]
    return f"{', '.join(others)} or {last}" if others else last
