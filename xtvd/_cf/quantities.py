"""The catalogue of what stations measure, and the words that show a variable's kind."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from xtvd._cf.units import canonical


class Kind(Enum):
    """A family of quantities whose values are spread alike, and so are transformed alike.

    Its value is a pattern for the words of a variable's name, standard name and long name.
    Checkpoints of format 1 resume by these patterns, so a new name belongs in `QUANTITIES`.
    """

    SIGNED = r"anomal|tendency|change|difference|balance|component|temperature|(ward|\b[xyuv]) wind"
    AMOUNT = r"precip|rain|snow|\b(pr|prcp|rr|tp|ppt)\b"
    SKEWED = r"wind speed|windspeed|gust|\bsfcwind|concentration|discharge|\bpm ?(10|2)"
    HUMIDITY = r"relative humidity|\b(hurs|hur|rh|rhum)\b"
    COVER = r"area fraction|(cloud|snow|ice) (cover|fraction|concentration)|\b(clt|tcc|siconc)\b"
    DIRECTION = r"direction|azimuth|bearing|\b(wdir|winddir|wd|dd|dir)\b"


@dataclass(frozen=True)
class Quantity:
    """Something that stations measure, under its short name, which is CMIP's where it has one.

    Attributes
    ----------
    long_name, units, standard_name
        The CF attributes that readers give it.
    cell_method
        How a daily value is formed: "mean", "sum", "minimum" or "maximum"; or empty.
    kind
        The kind of any variable of this name. Without it, the words and the values decide.
    certain_in
        The units in which a user's variable of this name can only have `standard_name`.
    other_forms
        Likewise for other standard names, by their units.
    in_headers
        Whether a column of this title is taken for it. TOS is also the code of a station.
    """

    name: str
    long_name: str
    units: str
    standard_name: str
    cell_method: str = ""
    kind: Kind | None = None
    certain_in: tuple[str, ...] = ()
    other_forms: Mapping[str, str] = field(default_factory=dict)
    in_headers: bool = True


TEMPERATURE_UNITS = ("K", "degC", "degF")
_PRESSURE_UNITS = ("Pa", "hPa", "kPa")

# fmt: off
QUANTITIES = (
    Quantity("tas", "air temperature", "degC", "air_temperature", "mean",
             certain_in=TEMPERATURE_UNITS),
    Quantity("tasmax", "maximum air temperature", "degC", "air_temperature", "maximum",
             certain_in=TEMPERATURE_UNITS),
    Quantity("tasmin", "minimum air temperature", "degC", "air_temperature", "minimum",
             certain_in=TEMPERATURE_UNITS),
    Quantity("tobs", "air temperature at the time of observation", "degC", "air_temperature"),
    Quantity("tdps", "dew point", "degC", "dew_point_temperature", "mean",
             certain_in=TEMPERATURE_UNITS),
    Quantity("twet", "wet-bulb temperature", "degC", "wet_bulb_temperature", "mean"),
    Quantity("sst", "sea surface temperature", "degC", "sea_surface_temperature", "mean",
             certain_in=TEMPERATURE_UNITS, in_headers=False),
    Quantity("tos", "sea surface temperature", "degC", "sea_surface_temperature", "mean",
             certain_in=TEMPERATURE_UNITS, in_headers=False),
    Quantity("pr", "precipitation", "mm", "lwe_thickness_of_precipitation_amount", "sum",
             Kind.AMOUNT, certain_in=("mm", "cm", "m", "in"),
             other_forms={"mm/d": "lwe_precipitation_rate", "mm/h": "lwe_precipitation_rate",
                          "kg m-2 s-1": "precipitation_flux"}),
    Quantity("snowfall", "snowfall", "mm", "thickness_of_snowfall_amount", "sum", Kind.AMOUNT),
    Quantity("snd", "snow depth", "mm", "surface_snow_thickness"),
    Quantity("swe", "water in the snow on the ground", "mm",
             "lwe_thickness_of_surface_snow_amount"),
    Quantity("psl", "sea-level pressure", "hPa", "air_pressure_at_mean_sea_level", "mean",
             certain_in=_PRESSURE_UNITS),
    Quantity("ps", "station pressure", "hPa", "surface_air_pressure", "mean",
             certain_in=_PRESSURE_UNITS),
    Quantity("sfcWind", "wind speed", "m s-1", "wind_speed", "mean", Kind.SKEWED,
             certain_in=("m/s", "kt", "km/h")),
    Quantity("sfcWindmax", "maximum sustained wind speed", "m s-1", "wind_speed", "maximum",
             Kind.SKEWED),
    Quantity("gust", "strongest gust", "m s-1", "wind_speed_of_gust", "maximum", Kind.SKEWED),
    Quantity("wind_direction", "wind direction", "degree", "wind_from_direction",
             kind=Kind.DIRECTION),
    Quantity("visibility", "visibility", "km", "visibility_in_air", "mean"),
    Quantity("hurs", "relative humidity", "%", "relative_humidity", "mean", Kind.HUMIDITY,
             certain_in=("%",)),
    Quantity("hursmax", "maximum relative humidity", "%", "relative_humidity", "maximum"),
    Quantity("hursmin", "minimum relative humidity", "%", "relative_humidity", "minimum"),
    Quantity("sund", "sunshine duration", "h", "duration_of_sunshine", "sum"),
    Quantity("clt", "cloud cover", "%", "cloud_area_fraction", "mean", Kind.COVER),
    Quantity("rsds", "global radiation", "W m-2", "surface_downwelling_shortwave_flux_in_air",
             "mean"),
    Quantity("evap", "pan evaporation", "mm", "", "sum"),
)
# fmt: on
_BY_NAME = {quantity.name.lower(): quantity for quantity in QUANTITIES}

# Other words that make a column's title that of some quantity, and not that of a station.
TITLE_WORDS = re.compile(
    r"(?:^|_)(temp(erat\w+?)?|t_?(max|min|mean|avg|med|moy|air)|t2m|precip\w*?|prcp|prec|rain(fall)?"
    r"|snow(fall|depth)?|humid\w*?|rh|press(ure|ao|ion)|slp|wind(speed|dir)?|dew_?point|radiation"
    r"|sunshine|niederschlag|pluie|lluvia|chuva|pm_?2_?5|pm10|discharge|values?)(_|$)"
)


def attributes(name: str, daily: bool = True) -> dict[str, Any]:
    """The CF attributes that a reader gives the quantity `name`."""
    quantity = _BY_NAME[name.lower()]
    method = quantity.cell_method
    attrs = {
        "long_name": quantity.long_name,
        "units": quantity.units,
        "standard_name": quantity.standard_name,
        "cell_methods": f"time: {method}" if daily and method else "",
        "units_metadata": "temperature: on_scale" if quantity.units == "degC" else "",
    }
    return {key: value for key, value in attrs.items() if value}


def known_name(title: str) -> str | None:
    """The quantity that a table's column or a file is called by, in any letter case."""
    quantity = _BY_NAME.get(title.lower())
    return quantity.name if quantity and quantity.in_headers else None


def is_summed(name: str) -> bool:
    """Whether the catalogue has a quantity of this name whose daily value is a sum."""
    quantity = _BY_NAME.get(name.lower())
    return quantity is not None and quantity.cell_method == "sum"


def standard_name(name: str, attrs: Mapping[str, Any]) -> str | None:
    """A variable's standard name: its own, or one that its name and units leave no doubt of."""
    if attrs.get("standard_name"):
        return str(attrs["standard_name"])
    quantity = _BY_NAME.get(name.lower())
    if quantity is None or "anomal" in str(attrs.get("long_name", "")).lower():
        return None
    forms = {**dict.fromkeys(quantity.certain_in, quantity.standard_name), **quantity.other_forms}
    units = canonical(str(attrs.get("units", "")))
    return next((form for spelling, form in forms.items() if canonical(spelling) == units), None)


def describing_words(name: str, attrs: Mapping[str, Any]) -> str:
    """A variable's name, standard name and long name, as one text in lower case."""
    text = ", ".join([name, *(str(attrs.get(key, "")) for key in ("standard_name", "long_name"))])
    return text.replace("_", " ").lower()


def kinds_of(name: str, attrs: Mapping[str, Any], by_words_only: bool = False) -> set[Kind]:
    """Every kind that a variable's words suggest, and the one that the catalogue gives its name."""
    words = describing_words(name, attrs)
    kinds = {kind for kind in Kind if re.search(kind.value, words)}
    quantity = None if by_words_only else _BY_NAME.get(name.lower())
    return kinds | {quantity.kind} if quantity and quantity.kind else kinds
