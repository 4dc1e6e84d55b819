"""What describes a station: its id, name and position, and what each is called in the data."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xtvd._cf.units import FOOT, find_unit


@dataclass(frozen=True)
class StationField:
    """One fact about a station. In each list, an earlier entry is a surer sign than a later one.

    Attributes
    ----------
    name, long_name, units
        The variable that readers make of it.
    standard_names
        CF's names for it. The first is the one that xtvd writes.
    variables
        Its usual names in a Dataset, with spaces between them. A saved model finds the labels
        of its stations by these.
    titles
        Its usual titles in a station file, without case, accents or underscores. They differ
        from `variables`, since a column called Z or STID may as well be one station's values.
    units_pattern
        Spellings of its units that mark it, whatever it is called (CF 4.1 and 4.2).
    """

    name: str
    long_name: str
    variables: str
    titles: str
    standard_names: tuple[str, ...] = ()
    units: str = ""
    units_pattern: str = ""

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes that readers give it."""
        standard = self.standard_names[0] if self.standard_names else ""
        attrs = {"standard_name": standard, "long_name": self.long_name, "units": self.units}
        return {key: value for key, value in attrs.items() if value}

    def is_marked_by(self, units: str) -> bool:
        """Whether only this field has such units."""
        return bool(self.units_pattern and re.fullmatch(self.units_pattern, units.strip().lower()))


ID = StationField(
    "station",
    "station id",
    variables="station_id station id stid site location",
    titles="stationid stationsid staid stnid siteid stationcode sitecode stationnumber "
    "stationno climateid idstation codestation numposte indicativo codigowmo codigoestacao "
    "stationabbr station stn site sta estacion estacao stazione id codigo code wmoid wmo "
    "locationid location sensorid sensor gauge gaugeid станция",
)
NAME = StationField(
    "name",
    "station name",
    variables="station_name name",
    titles="stationname sitename name staname stationsname nombre nome nom nomusuel city place",
    standard_names=("platform_name",),
)
LONGITUDE = StationField(
    "lon",
    "longitude",
    variables="lon longitude long lng lons xlong",
    titles="longitude lon long lng longitud longitudine lange geolaenge londeg долгота",
    standard_names=("longitude",),
    units="degrees_east",
    units_pattern=r"deg(ree)?s?[ _-]?e(ast)?",
)
LATITUDE = StationField(
    "lat",
    "latitude",
    variables="lat latitude lats xlat",
    titles="latitude lat latitud latitudine breite geobreite latdeg широта",
    standard_names=("latitude",),
    units="degrees_north",
    units_pattern=r"deg(ree)?s?[ _-]?n(orth)?",
)
ELEVATION = StationField(
    "elevation",
    "elevation",
    variables="elevation elev altitude alt orog orography height z",
    titles="elevation elev altitude alt altitud alti hght height hohe hoehe stationshoehe "
    "elevationm elevm altitudem",
    standard_names=("surface_altitude", "altitude", "height_above_mean_sea_level"),
    units="m",
)

POSITION = (LONGITUDE, LATITUDE, ELEVATION)
FACTS = {field.name: field for field in (*POSITION, NAME)}
"""What is known of a station besides its id."""
FIELDS = {ID.name: ID, **FACTS}

LABEL_NAMES = (*ID.variables.split(), *NAME.variables.split())
"""The variables that may label the stations: a name serves where there is no id."""
HIGHEST = 12_000
"""No station lies this many metres above or below sea level."""

_METRES = {"m": 1.0, "km": 1000.0, "ft": FOOT, "masl": 1.0, "gpm": 1.0}


def metres_in(units: str) -> float | None:
    """The metres in a unit that elevations are given in; None for any other unit."""
    return _METRES.get(unit.symbol if (unit := find_unit(units)) else units.lower())


def label_variables(variables: Mapping[Any, xr.Variable], dims: tuple[Hashable, ...]) -> list[Any]:
    """The variables that may label the stations along `dims`, the surest first."""
    along = [name for name, variable in variables.items() if variable.dims == dims]
    declared = [name for name in along if "cf_role" in variables[name].attrs]
    usual = [name for wanted in LABEL_NAMES for name in along if str(name).lower() == wanted]
    return list(dict.fromkeys([*declared, *(dim for dim in dims if dim in along), *usual]))


def label_text(label: Any) -> str:
    """A label as trimmed text, the same whether it was stored as text, UTF-8 or Latin-1."""
    if isinstance(label, tuple):  # a stacked dimension
        return ", ".join(map(label_text, label))
    if isinstance(label, bytes):
        try:
            return label.decode().strip()
        except UnicodeDecodeError:
            return label.decode("latin-1").strip()
    return str(label).strip()
