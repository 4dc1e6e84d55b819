"""Find longitude, latitude and elevation, by their CF attributes or their usual names."""

import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from xtvd._labels.stamps import holds_dates

Positions = tuple[xr.DataArray | None, xr.DataArray | None, xr.DataArray | None]

_NAMES = {
    "longitude": ("lon", "longitude", "long", "lng", "lons", "xlong"),
    "latitude": ("lat", "latitude", "lats", "xlat"),
    "elevation": ("elevation", "elev", "altitude", "alt", "orog", "orography", "height", "z"),
}
_DEGREES = {
    "longitude": re.compile(r"deg(ree)?s?[ _]?e(ast)?", re.IGNORECASE),
    "latitude": re.compile(r"deg(ree)?s?[ _]?n(orth)?", re.IGNORECASE),
}
_ALTITUDES = ("surface_altitude", "altitude", "height_above_mean_sea_level")
_AFFIXES = re.compile(r"^(station|stn|site|nav)[_ ]?|[_ ](m|deg|dd|rho)$")
_METRES = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048}
_METRES |= dict.fromkeys(("", "m", "meter", "meters", "metre", "metres", "masl", "gpm"), 1.0)
_NO_ELEVATION = (-9999.9, -9999.0, -999.9, -999.0, 9999.0, 9999.9, -32768.0, -99999.0)


def find_positions(ds: xr.Dataset | xr.DataArray) -> Positions:
    """Longitude and latitude in degrees and elevation in metres, or None for each that is absent.

    Each keeps its own name and dimensions. Impossible values and missing codes become NaN.
    """
    lon, lat, elevation = (
        None if name is None else _convert(ds[name], role)
        for role, name in zip(_NAMES, position_names(ds), strict=True)
    )
    return lon, lat, elevation


def position_names(ds: xr.Dataset | xr.DataArray) -> list[str | None]:
    """The variables that hold longitude, latitude and elevation."""
    variables = ds.variables if isinstance(ds, xr.Dataset) else ds.coords.variables
    times = {"time"} | {k for k, v in variables.items() if v.dims == (k,) and holds_dates(v)}
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in variables.values()}
    fixed = {
        str(name): variable
        for name, variable in variables.items()
        if variable.dtype.kind in "iuf" and name not in bounds and not times & set(variable.dims)
    }

    def best(score: Callable[[str, xr.Variable], float]) -> str | None:
        name = max(fixed, key=lambda name: score(name, fixed[name]), default=None)
        return name if name is not None and score(name, fixed[name]) > 0 else None

    return [
        best(lambda name, variable: _horizontal_score("longitude", name, variable)),
        best(lambda name, variable: _horizontal_score("latitude", name, variable)),
        best(_elevation_score),
    ]


def is_horizontal(name: str, variable: xr.Variable) -> bool:
    """Whether a variable is a longitude or a latitude."""
    return any(_horizontal_score(role, name, variable) > 0 for role in _DEGREES)


def _name_score(role: str, name: str) -> float:
    """Up to 1, and more for the more usual names."""
    bare = _AFFIXES.sub("", name.lower())
    return 1 - _NAMES[role].index(bare) / 10 if bare in _NAMES[role] else 0


def _units(variable: xr.Variable | xr.DataArray) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def _horizontal_score(role: str, name: str, variable: xr.Variable) -> float:
    standard, units = str(variable.attrs.get("standard_name", "")), _units(variable)
    if standard.startswith(("grid_", "projection_")) or (units and units in _METRES):
        return 0  # a rotated or projected axis
    in_degrees = _DEGREES[role].fullmatch(units) is not None
    return 4 * (standard == role) + 2 * in_degrees + _name_score(role, name)


def _elevation_score(name: str, variable: xr.Variable) -> float:
    standard, unit = variable.attrs.get("standard_name"), _units(variable).split(" ")[0]
    if unit not in _METRES:
        return 0
    if standard in _ALTITUDES:
        return 4 - _ALTITUDES.index(standard)
    # A lone `height` is the sensor's above the ground, and an axis of them is a set of levels.
    if name.lower() in ("height", "z") and variable.dims in ((), (name,)):
        return 0
    return _name_score("elevation", name)


def _convert(array: xr.DataArray, role: str) -> xr.DataArray:
    values, units = np.array(array.values, np.float64), _units(array)
    for key in ("_FillValue", "missing_value"):
        values[np.isin(array.values, array.attrs.get(key, []))] = np.nan
    values *= array.attrs.get("scale_factor", 1)
    values += array.attrs.get("add_offset", 0)
    if role == "elevation":
        known = ~np.isin(values.round(1), _NO_ELEVATION)
        values, units = values * _METRES[units.split(" ")[0]], "m"
        known &= np.abs(values) < 12_000
    else:
        values = np.degrees(values) if units.startswith("rad") else values
        known = np.abs(values) <= (90 if role == "latitude" else 720)
        units = "degrees_north" if role == "latitude" else "degrees_east"
    result = array.copy(deep=False, data=np.where(known, values, np.nan))
    result.attrs, result.encoding = {"units": units}, {}
    return result
