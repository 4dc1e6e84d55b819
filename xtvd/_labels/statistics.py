"""Gives statistics of a record, with their sds and quantiles, their labels and CF attributes."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.attributes import COMPANIONS, STORAGE_ATTRS, bounds_names, without
from xtvd._cf.quantities import standard_name
from xtvd._errors import InputError, notify
from xtvd._labels.frame import Frame
from xtvd._labels.metadata import finish
from xtvd._labels.periods import TimePeriods
from xtvd._labels.wording import listing

_CELL_METHODS = {"mean": "mean", "sum": "sum", "min": "minimum", "max": "maximum"}
_ADJECTIVES = {
    "h": "hourly",
    "D": "daily",
    "W": "weekly",
    "M": "monthly",
    "Q": "seasonal",
    "Y": "yearly",
}
_STALE = STORAGE_ATTRS | {"ancillary_variables", "flag_values", "flag_meanings", "coordinates"}


@dataclass(frozen=True, eq=False)
class Aggregate:
    """One variable's statistic `how` in P periods at M sites, numpy or dask."""

    how: str
    summary: Any  # (2 + Q, P, M): the value, the sd and the quantiles
    observed: Any  # (P, M): the share of the steps that were observed


def assemble_periods(
    frame: Frame,
    periods: TimePeriods,
    aggregates: dict[str, Aggregate],
    levels: tuple[float, ...],
    history: str,
) -> xr.Dataset:
    """The aggregates along the periods, with all of the input that does not vary in time."""
    ds, dim, time = frame.dataset, frame.time_dim, str(frame.time_axis.times.name)
    _note_left_out(frame)
    out = ds.drop_dims(dim)
    if "quantile" in out.coords and not any("quantile" in v.dims for v in out.data_vars.values()):
        out = out.drop_vars("quantile")  # of an earlier fill
    bounds, ends = f"{time}_bnds", "bnds" if out.sizes.get("bnds", 2) == 2 else "time_ends"
    attrs = without(frame.stamps.attrs, _STALE | {"units", "calendar", "climatology"})
    out = out.assign_coords({time: (dim, periods.labels, attrs | {"bounds": bounds})})
    out = out.assign_coords({bounds: ((dim, ends), periods.bounds)})
    out, along = _with_levels(out, levels)
    for name, aggregate in aggregates.items():
        source = ds.variables[name]
        attrs = _period_attributes(name, source.attrs, time, aggregate.how, periods.freq)
        summary = frame.unstack(aggregate.summary.astype(source.dtype), name, (along,))
        added = _statistic(name, summary, attrs)
        observed = frame.unstack(aggregate.observed, name)
        observed.attrs = {"long_name": f"share of the steps of {name} observed", "units": "1"}
        added[f"{name}_observed"] = observed
        added[name].attrs["ancillary_variables"] += f" {name}_observed"
        for variable in added.values():
            variable.encoding = {k: v for k, v in source.encoding.items() if k == "grid_mapping"}
        out = _assigned(out, added)
    out.attrs = without(out.attrs, {"frequency", "time_coverage_resolution"})
    return finish(out, replace(frame, variables=tuple(aggregates)), history)


def assemble_statistics(
    like: xr.Dataset, summaries: dict[str, xr.Variable], levels: tuple[float, ...], history: str
) -> xr.Dataset:
    """`like` with each statistic, from its value, sd and quantiles along a first dimension."""
    out, along = _with_levels(like, levels)
    for name, summary in summaries.items():
        renamed = xr.Variable((along, *summary.dims[1:]), summary.data)
        out = _assigned(out, _statistic(name, renamed, summary.attrs))
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return out.assign_attrs(history=f"{out.attrs.get('history', '')}\n{now} {history}".lstrip())


def _period_attributes(
    name: str, given: dict[Any, Any], time: str, how: str, freq: str
) -> dict[Any, Any]:
    """A variable's attributes, made to describe this statistic of its periods."""
    method, standard = _CELL_METHODS[how], standard_name(name, given)
    title = given.get("long_name") or (standard or name).replace("_", " ")
    plain = re.fullmatch(r"1?([hDWMQY])[SE]?(-\w+)?", freq)
    earlier = str(given.get("cell_methods", "")).removesuffix(f"{time}: {method}")
    return without(given, {"xtvd_fit", "xtvd_check"}) | {
        "long_name": f"{_ADJECTIVES[plain[1]] if plain else freq} {method} of {title}",
        "cell_methods": f"{earlier.strip()} {time}: {method}".lstrip(),
        **({"standard_name": standard} if standard else {}),
    }


def _with_levels(ds: xr.Dataset, levels: tuple[float, ...]) -> tuple[xr.Dataset, str]:
    """The Dataset with a coordinate for the quantiles' levels, and the name of that."""
    dim = "quantile"
    while dim in {*ds.variables, *ds.dims}:
        dim += "_level"
    coordinate = xr.Variable(dim, np.array(levels), {"long_name": "probability", "units": "1"})
    return ds.assign_coords({dim: coordinate} if levels else {}), dim


def _statistic(name: str, summary: xr.Variable, given: dict[Any, Any]) -> dict[str, xr.Variable]:
    title = given.get("long_name") or str(given.get("standard_name", name)).replace("_", " ")
    measure = {key: given[key] for key in ("units", "grid_mapping") if key in given}
    error = {"comment": "Due to the gaps alone: 0 where no filled value has a part in it."}
    if re.fullmatch(r"\w+", str(given.get("standard_name", ""))):  # it takes one modifier at most
        error["standard_name"] = f"{given['standard_name']} standard_error"
    if "units_metadata" in given:
        error["units_metadata"] = "temperature: difference"
    attrs = {
        "": without(given, _STALE) | {"long_name": title, "ancillary_variables": f"{name}_sd"},
        "_sd": {"long_name": f"standard error of {title}", **measure, **error},
        "_quantile": {"long_name": f"quantiles of {title}", **measure},
    }
    parts = {"": summary[0], "_sd": summary[1]}
    if len(summary) > 2:
        parts["_quantile"] = summary[2:]
    return {name + key: xr.Variable(v.dims, v.data, attrs[key]) for key, v in parts.items()}


def _assigned(ds: xr.Dataset, added: dict[str, xr.Variable]) -> xr.Dataset:
    if taken := [name for name in added if name in ds.variables]:
        raise InputError(f"The output needs the name {listing(taken)}, which is taken. Rename it.")
    return ds.assign(added)


def _note_left_out(frame: Frame) -> None:
    ds = frame.dataset
    expected = bounds_names(ds.variables) | {f"{frame.time_dim}_{e}" for e in ("bnds", "bounds")}
    for name in frame.variables:
        expected |= {name, *(name + suffix for suffix in COMPANIONS)}
        expected |= set(str(ds[name].attrs.get("ancillary_variables", "")).split())
    others = [n for n, v in ds.data_vars.items() if frame.time_dim in v.dims and n not in expected]
    if others:
        notify(f"The aggregate leaves out {listing(others)}, which the model does not fill.")
