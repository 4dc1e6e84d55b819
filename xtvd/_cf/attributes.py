"""Groups of CF attributes and of xarray's encodings, and the variables that belong to another."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

# The suffixes of the variables that a fill puts beside each one that it fills.
COMPANIONS = ("_sd", "_flag", "_signal", "_signal_sd", "_quantile")
# And of those that a homogenisation adds, which a later fill keeps.
ADJUSTMENTS = ("_adjustment", "_adjustment_sd")
# And of an amount's totals over several days, and their numbers of days.
MULTI_DAY = ("_multiday", "_multiday_days")

VALID_KEYS = ("valid_range", "valid_min", "valid_max")
# Attributes that describe the stored numbers, and would mask or rescale a filled value.
STORAGE_ATTRS = frozenset(
    {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
    | {*VALID_KEYS, "actual_range"}
)
# Encodings tied to the shape, the chunks or the type of the array that was read.
LAYOUT_KEYS = frozenset(
    {"chunks", "chunksizes", "preferred_chunks", "shards", "contiguous", "original_shape"}
    | {"serializer", "filters", "fill_value"}
)

_FLAG_NAME = re.compile(r"(^|[_\W])([a-z]?flags?|q[ac]|mask)([_\W\d]|$)", re.IGNORECASE)
_CODE_NAME = re.compile(r"(^|[_\W])(quality|status|code|source|id|attributes)$", re.IGNORECASE)


def is_named_like_flag(name: str) -> bool:
    """Whether a variable of this name, if it has no units, holds flags or codes."""
    return bool(_FLAG_NAME.search(name) or _CODE_NAME.search(name))


def without(mapping: Mapping[Any, Any], keys: Collection[str]) -> dict[Any, Any]:
    """A copy of a mapping, less some keys."""
    return {key: value for key, value in mapping.items() if key not in keys}


def bounds_name(variable: xr.Variable) -> Any:
    """The name of the variable that holds this one's cell bounds, or None."""
    return variable.attrs.get("bounds", variable.encoding.get("bounds"))


def bounds_names(variables: Mapping[Any, xr.Variable]) -> set[Any]:
    """The names that any of these variables give for their cell bounds."""
    return {bounds_name(variable) for variable in variables.values()} - {None}
