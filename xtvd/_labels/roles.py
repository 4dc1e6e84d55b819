"""Work out which dimension is time, which are space, and which variables are measurements."""

from collections.abc import Collection, Iterable
from typing import Any

import xarray as xr

from xtvd._cf.attributes import ADJUSTMENTS, COMPANIONS, MULTI_DAY, is_named_like_flag
from xtvd._cf.time import holds_dates, is_called_time
from xtvd._errors import InputError, notify
from xtvd._labels.positions import is_horizontal
from xtvd._labels.wording import listing

_ANCILLARY = ("_flag", " standard_error", "number_of_observations", " detection_minimum")
_POINTERS = ("ancillary_variables", "bounds", "climatology")
_READER = "Open the file with xtvd.open_stations, which gives (time, station)."


def find_roles(
    ds: xr.Dataset, dims: Any, variables: Any, exclude: Collection[str]
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """The time dimension, the space dimensions and the variables to fill."""
    _refuse_ragged(ds)
    given = None if dims is None else _check_dims(ds, dims)
    time = given[0] if given else _find_time(ds)
    if variables is None:
        names = _measured(ds, time, exclude)
    else:
        names = _check_variables(ds, time, variables)
    space = given[1:] if given else _find_space(ds, time, names)
    fitting = tuple(name for name in names if set(ds[name].dims) == {time, *space})
    others = [name for name in names if name not in fitting]
    if not fitting or (others and variables is not None):
        own = (time, *(dim for dim in ds[others[0]].dims if dim != time))
        raise InputError(
            f"{others[0]!r} has the dimensions {ds[others[0]].dims}, not {(time, *space)}. "
            f"Fill it by itself with dims={own}, or select one label of any extra dimension."
        )
    if others := [name for name in others if ds[name].ndim > 1]:
        notify(
            f"Not filling {listing(others)}, whose dimensions are not {(time, *space)}. "
            "Choose others with `variables` or `dims`."
        )
    for dim in (time, *space):
        if ds.sizes[dim] == 0:
            raise InputError(f"The dimension {dim!r} is empty. Check the selection that made it.")
    return time, space, fitting


def find_stamps(ds: xr.Dataset, dim: str) -> str | None:
    """The name of the variable that says when each step of `dim` is."""
    along = {str(key): v for key, v in ds.variables.items() if v.dims == (dim,)}
    if dim in along and (holds_dates(along[dim]) or along[dim].dtype.kind not in "iu"):
        return dim
    dated = [key for key, v in along.items() if holds_dates(v) and is_called_time(key, v)]
    dated = dated or [key for key in ds.coords if key in along and holds_dates(along[str(key)])]
    return str(dated[0]) if dated else dim if dim in along else None


def _time_score(ds: xr.Dataset, dim: str) -> tuple[bool, bool, bool, bool]:
    """How much a dimension looks like time; all false if not at all."""
    own = ds.variables.get(dim)
    own = own if own is not None and own.dims == (dim,) else None
    beside = any(
        v.dims == (dim,) and is_called_time(str(key), v) and holds_dates(v)
        for key, v in ds.variables.items()
    )
    dated = own is not None and holds_dates(own)
    return is_called_time(dim, own), dated, beside, own is not None and own.dtype.kind == "m"


def _find_time(ds: xr.Dataset) -> str:
    scores = {str(dim): _time_score(ds, str(dim)) for dim in ds.dims}
    top = max(scores.values(), default=())
    best = [dim for dim, score in scores.items() if score == top]
    if not any(top):
        if "time" in ds.variables and ds["time"].ndim > 1:
            raise InputError(f"Each station has its own 'time'. {_READER}")
        raise InputError(
            f"Found no time dimension among {listing(list(ds.dims))}. Give one a coordinate of "
            "dates, or name it with dims=(time, space)."
        )
    if len(best) > 1:
        raise InputError(f"Any of {listing(best)} could be time. Choose with dims=(time, space).")
    return best[0]


def _refuse_ragged(ds: xr.Dataset) -> None:
    for name, variable in ds.variables.items():
        if {"sample_dimension", "instance_dimension"} & variable.attrs.keys():
            raise InputError(f"{name!r} shows that the records lie end to end (ragged). {_READER}")


def _as_names(option: str, value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    names = tuple(value) if several else (value,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{option}` must be one or more names, not {value!r}.")
    return tuple(str(name) for name in names)


def _check_dims(ds: xr.Dataset, dims: Any) -> tuple[str, ...]:
    names = _as_names("dims", dims)
    if unknown := [name for name in names if name not in ds.dims]:
        raise InputError(
            f"`dims` names {listing(unknown)}, but the dimensions are {listing(list(ds.dims))}. "
            "Give time first, then the space dimensions."
        )
    if len(set(names)) < len(names):
        raise InputError(f"dims={names} repeats a name. Give time, then the space dimensions.")
    timely = [name for name in names if any(_time_score(ds, name))]
    if timely and names[0] not in timely:
        right = (timely[0], *(name for name in names if name != timely[0]))
        raise InputError(f"Time must come first in `dims`, and {names[0]!r} is not. Use {right}.")
    return names


def _check_variables(ds: xr.Dataset, time: str, variables: Any) -> list[str]:
    names = list(dict.fromkeys(_as_names("variables", variables)))
    for name in names:
        if name not in ds.data_vars:
            raise InputError(
                f"There is no variable {name!r}. Choose from {listing(list(ds.data_vars), 20)}."
            )
        if ds[name].dtype.kind not in "iuf":
            raise InputError(
                f"{name!r} is not numeric: it holds {ds[name].dtype}. Only real numbers can be "
                "filled; convert it with .astype(float) if that is what it means."
            )
        if time not in ds[name].dims:
            raise InputError(f"{name!r} does not vary along {time!r}. Leave it out of `variables`.")
    return names


def _measured(ds: xr.Dataset, time: str, exclude: Collection[str]) -> list[str]:
    suffixes = COMPANIONS + ADJUSTMENTS + MULTI_DAY
    skip = set(exclude) | {f"{name}{suffix}" for name in ds.data_vars for suffix in suffixes}
    for name, variable in ds.variables.items():
        for key in _POINTERS:
            pointer = variable.attrs.get(key, variable.encoding.get(key, ""))
            skip.update(set(str(pointer).split()) - {name})
    skip.update(f"{time}_{ending}" for ending in ("bnds", "bounds"))
    if odd := [name for name in ds.data_vars if not isinstance(name, str)]:
        raise InputError(f"The variable {odd[0]!r} needs a name that is text. Use ds.rename.")
    names = [
        str(name)
        for name, array in ds.data_vars.items()
        if name not in skip and time in array.dims and _is_measurement(str(name), array.variable)
    ]
    if not names:
        raise InputError(
            f"Found no numeric variable to fill along {time!r} among {listing(list(ds.data_vars))}."
            " Text, flags and static variables are passed over; name one with `variables`, or "
            "convert it with .astype(float)."
        )
    return names


def _is_measurement(name: str, variable: xr.Variable) -> bool:
    attrs = variable.attrs
    if variable.dtype.kind not in "iuf" or holds_dates(variable) or is_horizontal(name, variable):
        return False
    if {"flag_values", "flag_masks", "flag_meanings"} & attrs.keys():
        return False
    if str(attrs.get("standard_name", "")).endswith(_ANCILLARY):
        return False
    unitless = str(attrs.get("units", "")).strip() in ("", "1")
    return not (unitless and is_named_like_flag(name))


def _find_space(ds: xr.Dataset, time: str, names: list[str]) -> tuple[str, ...]:
    """The dimensions of most measurements. A lone series beside a network is an index."""
    groups: dict[frozenset, list[str]] = {}
    for name in names:
        groups.setdefault(frozenset(ds[name].dims), []).append(name)
    dims = max(groups, key=lambda dims: (len(dims) > 1, len(groups[dims]), -len(dims)))
    return tuple(str(dim) for dim in ds[groups[dims][0]].dims if dim != time)
