"""The CF attributes and the encodings that an output needs, and those it must not inherit."""

from collections.abc import Collection, Mapping
from typing import Any

COMPANIONS = ("_sd", "_flag", "_signal", "_signal_sd", "_quantile")

# Attributes that describe the stored numbers, and would mask or rescale a filled value.
STORAGE_ATTRS = frozenset(
    {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
    | {"valid_range", "valid_min", "valid_max", "actual_range"}
)
# Encodings tied to the shape, the chunks or the type of the array that was read.
LAYOUT_KEYS = frozenset(
    {"chunks", "chunksizes", "preferred_chunks", "shards", "contiguous", "original_shape"}
    | {"serializer", "filters", "fill_value"}
)


def without(mapping: Mapping[Any, Any], keys: Collection[str]) -> dict[Any, Any]:
    """A copy of a mapping, less some keys."""
    return {key: value for key, value in mapping.items() if key not in keys}
