"""The names, CF attributes and metric units of what stations measure."""

import re
from functools import lru_cache
from typing import Any

from xtvd._io.tables.text import slug

# name: long name, units, standard name, cell method in a daily record
_QUANTITIES = {
    "tas": ("air temperature", "degC", "air_temperature", "mean"),
    "tasmax": ("maximum air temperature", "degC", "air_temperature", "maximum"),
    "tasmin": ("minimum air temperature", "degC", "air_temperature", "minimum"),
    "tobs": ("air temperature at the time of observation", "degC", "air_temperature", ""),
    "tdps": ("dew point", "degC", "dew_point_temperature", "mean"),
    "twet": ("wet-bulb temperature", "degC", "wet_bulb_temperature", "mean"),
    "pr": ("precipitation", "mm", "lwe_thickness_of_precipitation_amount", "sum"),
    "snowfall": ("snowfall", "mm", "thickness_of_snowfall_amount", "sum"),
    "snd": ("snow depth", "mm", "surface_snow_thickness", ""),
    "swe": ("water in the snow on the ground", "mm", "lwe_thickness_of_surface_snow_amount", ""),
    "psl": ("sea-level pressure", "hPa", "air_pressure_at_mean_sea_level", "mean"),
    "ps": ("station pressure", "hPa", "surface_air_pressure", "mean"),
    "sfcWind": ("wind speed", "m s-1", "wind_speed", "mean"),
    "sfcWindmax": ("maximum sustained wind speed", "m s-1", "wind_speed", "maximum"),
    "gust": ("strongest gust", "m s-1", "wind_speed_of_gust", "maximum"),
    "wind_direction": ("wind direction", "degree", "wind_from_direction", ""),
    "visibility": ("visibility", "km", "visibility_in_air", "mean"),
    "hurs": ("relative humidity", "%", "relative_humidity", "mean"),
    "hursmax": ("maximum relative humidity", "%", "relative_humidity", "maximum"),
    "hursmin": ("minimum relative humidity", "%", "relative_humidity", "minimum"),
    "sund": ("sunshine duration", "h", "duration_of_sunshine", "sum"),
    "clt": ("cloud cover", "%", "cloud_area_fraction", "mean"),
    "rsds": ("global radiation", "W m-2", "surface_downwelling_shortwave_flux_in_air", "mean"),
    "evap": ("pan evaporation", "mm", "", "sum"),
}
_BY_LOWER_CASE = {name.lower(): name for name in _QUANTITIES}

SITE_ATTRS: dict[str, dict[str, Any]] = {
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "elevation": {"standard_name": "surface_altitude", "long_name": "elevation", "units": "m"},
    "name": {"standard_name": "platform_name", "long_name": "station name"},
}

KNOT, MILE, INCH = 1852 / 3600, 1.609344, 25.4

# metric units, the factor and offset that lead to them: spellings
_SPELLINGS = {
    ("degC", 1.0, 0.0): "c degc celsius degreec degreesc degreecelsius degreescelsius oc",
    ("degC", 5 / 9, -160 / 9): "f degf fahrenheit degreef degreesf degreefahrenheit "
    "degreesfahrenheit",
    ("K", 1.0, 0.0): "k kelvin degk",
    ("mm", 1.0, 0.0): "mm millimeters millimetres",
    ("mm", INCH, 0.0): "in inch inches",
    ("mm day-1", 1.0, 0.0): "mm/day mm/d mmday-1 mmd-1",
    ("cm", 1.0, 0.0): "cm",
    ("m", 1.0, 0.0): "m meter meters metre metres",
    ("m", 0.3048, 0.0): "ft feet foot",
    ("km", 1.0, 0.0): "km",
    ("km", MILE, 0.0): "mi mile miles",
    ("hPa", 1.0, 0.0): "hpa mb mbar millibar millibars",
    ("hPa", 33.8639, 0.0): "inhg",
    ("Pa", 1.0, 0.0): "pa",
    ("kPa", 1.0, 0.0): "kpa",
    ("m s-1", 1.0, 0.0): "m/s ms-1 ms^-1 ms**-1",
    ("m s-1", KNOT, 0.0): "kt kts kn knot knots",
    ("m s-1", MILE / 3.6, 0.0): "mph",
    ("km h-1", 1.0, 0.0): "km/h kmh kph kmh-1",
    ("%", 1.0, 0.0): "% percent pct",
    ("degree", 1.0, 0.0): "deg degree degrees gr",
    ("W m-2", 1.0, 0.0): "w/m2 w/m^2 wm-2",
    ("kJ m-2", 1.0, 0.0): "kj/m2",
    ("MJ m-2", 1.0, 0.0): "mj/m2",
    ("ug m-3", 1.0, 0.0): "ug/m3 μg/m3 µg/m3 ugm-3",
    ("m3 s-1", 1.0, 0.0): "m3/s m3s-1",
    ("h", 1.0, 0.0): "h hr hours",
}
_UNITS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}

_MEASUREMENT = re.compile(
    r"(?:^|_)(temp(erat\w+?)?|t_?(max|min|mean|avg|med|moy|air)|t2m|precip\w*?|prcp|prec|rain(fall)?"
    r"|snow(fall|depth)?|humid\w*?|rh|press(ure|ao|ion)|slp|wind(speed|dir)?|dew_?point|radiation"
    r"|sunshine|niederschlag|pluie|lluvia|chuva|pm_?2_?5|pm10|discharge|values?)(_|$)"
)
_STATISTIC = re.compile(r"(^|_)(max|min|mean|avg|av|sd|flag|speed|dir)")


def attributes(name: str, daily: bool = True) -> dict[str, Any]:
    """The CF attributes of one of the quantities above."""
    long_name, units, standard_name, method = _QUANTITIES[name]
    attrs = {"long_name": long_name, "units": units, "standard_name": standard_name}
    attrs["cell_methods"] = f"time: {method}" if daily and method else ""
    attrs["units_metadata"] = "temperature: on_scale" if units == "degC" else ""
    return {key: value for key, value in attrs.items() if value}


def known_name(title: str) -> str | None:
    """The quantity called `title`, in any letter case."""
    return _BY_LOWER_CASE.get(title.lower())


def measurement_in(title: str) -> str | None:
    """The word that makes a column's title that of a quantity rather than of a station."""
    words = slug(title)
    # PR and PS in capitals are as likely to be places.
    if words in _BY_LOWER_CASE and (len(words) > 2 or title.islower()):
        return words
    return match[1] if (match := _MEASUREMENT.search(words)) else None


def are_measurements(titles: list[str]) -> bool:
    """Whether these columns are quantities at one station, as against stations of one quantity."""
    words = [measurement_in(title) for title in titles]
    if len(titles) > 1 and len(set(words)) == 1:
        # temp_min and temp_max are two quantities; temp_oslo and temp_bergen are two stations.
        return words[0] is not None and any(_STATISTIC.search(slug(title)) for title in titles)
    return 3 * sum(map(bool, words)) >= len(titles) > 0


@lru_cache(maxsize=256)
def metric(units: str) -> tuple[str, float, float] | None:
    """The CF spelling of `units` or of their metric match, and the factor and offset to it."""
    word = units.lower().translate({ord("²"): "2", ord("³"): "3", ord("℃"): "c", ord("℉"): "f"})
    return _UNITS.get(re.sub(r"[\s_°º()\[\]]", "", word) or ("deg" if "°" in word else ""))
