"""Brings the variables of a CF file to metric units, and its positions to degrees and metres."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.attributes import ADJUSTMENTS, VALID_KEYS, without
from xtvd._cf.recognition import is_difference
from xtvd._cf.stations import ELEVATION, FACTS
from xtvd._cf.units import Measure, metric, scale_of
from xtvd._io.netcdf import CheckedArray
from xtvd._labels.adjustments import with_breaks_scaled

_SPREADS = ("_sd", *ADJUSTMENTS)
_LIKE_THEIR_OWNER = ("_signal", "_quantile")


def in_metric_units(
    file: str, key: Hashable, variable: xr.Variable, variables: Mapping[Any, xr.Variable]
) -> xr.Variable:
    """The numeric variable `key` of a file's `variables`, converted once it is read."""
    given = str(variable.attrs.get("units", ""))
    # To UDUNITS, a bare F is a farad and kt a kilotonne; no station measures either.
    units, factor, offset = metric(given) or ("", 1.0, 0.0)
    if factor == 1:
        return variable
    attrs = without(variable.attrs, VALID_KEYS) | {"units": units}
    if offset and _is_difference(str(key), variables):
        offset, attrs["units_metadata"] = 0.0, "temperature: difference"
    array = CheckedArray(file, variable, to_metric=(factor, offset)).unread()
    return xr.Variable(variable.dims, array, with_breaks_scaled(attrs, factor))


def _is_difference(name: str, variables: Mapping[Any, xr.Variable]) -> bool:
    """A companion is told by its name, since its attributes may be copies of its owner's."""
    attrs = variables[name].attrs
    if name.endswith(_SPREADS) or str(attrs.get("standard_name")).endswith(" standard_error"):
        return True
    for suffix in _LIKE_THEIR_OWNER:
        if name.endswith(suffix) and name.removesuffix(suffix) in variables:
            return _is_difference(name.removesuffix(suffix), variables)
    return is_difference(name, attrs)


def position_factor(fact: str, attrs: Mapping[Any, Any]) -> float:
    """What turns an elevation into metres, or a longitude or a latitude into degrees; else 1."""
    if fact not in FACTS:
        return 1.0
    # The unit may be followed by words, as in "km above sea level".
    unit = str(attrs.get("units", "")).replace("_", " ").strip().partition(" ")[0]
    if fact != ELEVATION.name:
        return np.degrees(1.0) if unit.lower().startswith("rad") else 1.0
    scale = scale_of(unit)
    return scale.factor / 1000 if scale and scale.measure == Measure.LENGTH else 1.0
