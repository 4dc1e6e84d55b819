"""Find longitude, latitude and elevation, by their CF attributes or their usual names."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.attributes import bounds_names
from xtvd._cf.missing_codes import Scope, codes_in
from xtvd._cf.stations import (
    ELEVATION,
    HIGHEST,
    LATITUDE,
    LONGITUDE,
    POSITION,
    StationField,
    metres_in,
)
from xtvd._cf.time import holds_dates

Positions = tuple[xr.DataArray | None, xr.DataArray | None, xr.DataArray | None]

_AFFIXES = re.compile(r"^(station|stn|site|nav)[_ ]?|[_ ](m|deg|dd|rho)$")
_ABOVE_GROUND = re.compile(r"above (the )?(local )?(ground|surface)|\bagl\b")
_ABOVE_SEA = re.compile(r"\bsea\b|\ba?m?sl\b|elev|geoid")
_OF_A_SENSOR = re.compile(r"sensor|instrument|measurement|anemometer|thermometer")


def find_positions(ds: xr.Dataset | xr.DataArray) -> Positions:
    """Longitude and latitude in degrees and elevation in metres, or None for each that is absent.

    Each keeps its own name and dimensions. Impossible values and missing codes become NaN.
    """
    lon, lat, elevation = (
        None if name is None else _convert(ds[name], field)
        for field, name in zip(POSITION, position_names(ds), strict=True)
    )
    return lon, lat, elevation


def position_names(ds: xr.Dataset | xr.DataArray) -> list[str | None]:
    """The variables that hold longitude, latitude and elevation."""
    variables = ds.variables if isinstance(ds, xr.Dataset) else ds.coords.variables
    times = {"time"} | {k for k, v in variables.items() if v.dims == (k,) and holds_dates(v)}
    bounds = bounds_names(variables)
    fixed = {
        str(name): variable
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf" and name not in bounds and not times & set(variable.dims)
    }

    def best(score: Callable[[str, xr.Variable], float]) -> str | None:
        name = max(fixed, key=lambda name: score(name, fixed[name]), default=None)
        return name if name is not None and score(name, fixed[name]) > 0 else None

    return [
        best(lambda name, variable: _horizontal_score(LONGITUDE, name, variable)),
        best(lambda name, variable: _horizontal_score(LATITUDE, name, variable)),
        best(_elevation_score),
    ]


def is_horizontal(name: str, variable: xr.Variable) -> bool:
    """Whether a variable is a longitude or a latitude."""
    return any(_horizontal_score(field, name, variable) > 0 for field in (LONGITUDE, LATITUDE))


def is_above_ground(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether the labels make a height that of a sensor, and not the station's elevation."""
    standard = attrs.get("standard_name")
    words = f"{name} {attrs.get('long_name', '')}".replace("_", " ").lower()
    if standard in ELEVATION.standard_names:
        return False
    if _ABOVE_GROUND.search(words):
        return True
    # CF's `height` is above the surface, but some providers give that name to an elevation.
    if _ABOVE_SEA.search(words) or "altitude" in words:
        return False
    return standard in ("height", "depth") or bool(_OF_A_SENSOR.search(words))


def _name_score(field: StationField, name: str) -> float:
    """Up to 1, and more for the more usual names."""
    bare, usual = _AFFIXES.sub("", name.lower()), field.variables.split()
    return 1 - usual.index(bare) / 10 if bare in usual else 0


def _units(variable: xr.Variable | xr.DataArray) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def _elevation_scale(variable: xr.Variable | xr.DataArray) -> float:
    """The metres in its unit, such as "m above sea level"; 0 if that is no unit of elevation."""
    return metres_in(_units(variable).split(" ")[0] or "m") or 0


def _horizontal_score(field: StationField, name: str, variable: xr.Variable) -> float:
    standard, units = str(variable.attrs.get("standard_name", "")), _units(variable)
    if standard.startswith(("grid_", "projection_")) or metres_in(units):
        return 0  # a rotated or projected axis
    return (
        4 * (standard in field.standard_names)
        + 2 * field.is_marked_by(units)
        + _name_score(field, name)
    )


def _elevation_score(name: str, variable: xr.Variable) -> float:
    standard = variable.attrs.get("standard_name")
    if not _elevation_scale(variable) or is_above_ground(name, variable.attrs):
        return 0
    if standard in ELEVATION.standard_names:
        return 4 - ELEVATION.standard_names.index(standard)
    # A lone `height` is the sensor's above the ground, and an axis of them is a set of levels.
    if name.lower() in ("height", "z") and variable.dims in ((), (name,)):
        return 0
    return _name_score(ELEVATION, name)


def _convert(array: xr.DataArray, field: StationField) -> xr.DataArray:
    values, units = np.array(array.values, np.float64), _units(array)
    for key in ("_FillValue", "missing_value"):
        values[np.isin(array.values, array.attrs.get(key, []))] = np.nan
    values *= array.attrs.get("scale_factor", 1)
    values += array.attrs.get("add_offset", 0)
    if field is ELEVATION:
        known = ~np.isin(values.round(1), codes_in(Scope.POSITIONS))
        values *= _elevation_scale(array)
        known &= np.abs(values) < HIGHEST
    else:
        values = np.degrees(values) if units.startswith("rad") else values
        known = np.abs(values) <= (90 if field is LATITUDE else 720)
    result = array.copy(deep=False, data=np.where(known, values, np.nan))
    result.attrs, result.encoding = {"units": field.units}, {}
    return result
