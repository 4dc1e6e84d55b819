"""The catalogue of what stations measure. `recognition` finds a variable's entry in it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from xtvd._cf.units import Measure, canonical


class Nature(Enum):
    """How a quantity's values combine over time."""

    STATE = "state"
    AMOUNT = "amount"  # what gathered during a step, or its rate
    RUNNING_TOTAL = "running total"
    DIRECTION = "direction"


@dataclass(frozen=True)
class Quantity:
    """Something that stations measure, under its short name, which is CMIP's where it has one.

    Attributes
    ----------
    long_name, units, standard_name
        The CF attributes that readers give it.
    cell_method
        How a daily value is formed: "mean", "sum", "minimum" or "maximum"; or empty.
    certain_in
        The units in which a user's variable of this name can only have `standard_name`.
    other_forms
        Likewise for other standard names, by their units.
    in_headers
        Whether a column of this title is taken for it. TOS is also the code of a station.
    extreme_of
        The quantity of which this is the minimum or the maximum. That one then describes it.
    words
        A pattern for the whole words that show it in a standard name, a name or a long name.
    codes
        Short names that show it only in a variable's name, with spaces between them.
    measures
        What its units may measure. Other known units rule it out.
    transform, bounds
        Of its fit. Without a transform, the values decide. A share's upper bound may also be 1.
    limits
        Beyond these a value cannot be real. They are in the reference units of its first measure.
    at_most
        The quantities that it never exceeds at the same place and time.
    steady
        Whether it may really keep any one value for long, so that a repeat shows no fault.
    sunlit
        Whether it is 0 while the sun is down.
    blank_for_none
        Whether observers often leave it blank when there is none.
    multi_day
        GHCN's names for a total over several days, and for the number of those days.
    """

    name: str
    long_name: str
    units: str = ""
    standard_name: str = ""
    cell_method: str = ""
    certain_in: tuple[str, ...] = ()
    other_forms: Mapping[str, str] = field(default_factory=dict)
    in_headers: bool = True
    extreme_of: str = ""
    words: str = ""
    codes: str = ""
    measures: tuple[Measure, ...] = ()
    nature: Nature = Nature.STATE
    transform: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    limits: tuple[float, float] = (-math.inf, math.inf)
    at_most: tuple[str, ...] = ()
    steady: bool = False
    sunlit: bool = False
    blank_for_none: bool = False
    multi_day: tuple[str, ...] = ()


TEMPERATURE_UNITS = ("K", "degC", "degF")
_PRESSURE_UNITS = ("Pa", "hPa", "kPa")

# What several entries share.
_TEMPERATURE: dict[str, Any] = {"measures": (Measure.TEMPERATURE,), "transform": "none"}
_AIR: dict[str, Any] = _TEMPERATURE | {"limits": (-95, 65)}
_PRESSURE: dict[str, Any] = {"measures": (Measure.PRESSURE,), "transform": "none"}
_POSITIVE: dict[str, Any] = {"bounds": (0, math.inf)}
_SKEWED: dict[str, Any] = _POSITIVE | {"transform": "sqrt"}
_WIND: dict[str, Any] = _SKEWED | {"measures": (Measure.SPEED,), "limits": (-1, 120)}
_WATER: dict[str, Any] = {"measures": (Measure.LENGTH, Measure.RATE), "nature": Nature.AMOUNT}
_SNOW: dict[str, Any] = _SKEWED | {
    "measures": (Measure.LENGTH,),
    "limits": (-100, 30_000),
    "steady": True,
}
_SNOW |= {"blank_for_none": True}
_SHARE: dict[str, Any] = {"measures": (Measure.SHARE,), "transform": "none", "bounds": (0, 100)}
_SHARE |= {"limits": (-5, 110)}
_NOT_READ: dict[str, Any] = {"in_headers": False}
_HEAT = r"temp(eratur[ea]?)?"

# Of two entries whose words and units fit, the earlier one is taken.
# fmt: off
QUANTITIES = (
    Quantity("wind_direction", "wind direction", "degree", "wind_from_direction",
             words="direction|azimuth|bearing|wind ?dir|w(ind)?richtung", nature=Nature.DIRECTION,
             codes="dd wd wdir dir drct ddvec wdf mwd d", measures=(Measure.ANGLE,), steady=True),
    Quantity("tdps", "dew point", "degC", "dew_point_temperature", "mean", TEMPERATURE_UNITS,
             words="dew ?(point|pt)?|taupunkt", codes="td tdew dewp dpt dwpt dp d2m",
             at_most=("twet", "tas"), **_AIR),
    Quantity("twet", "wet-bulb temperature", "degC", "wet_bulb_temperature", "mean",
             words="wet ?bulb", codes="tw wbt", at_most=("tas",), **_AIR),
    Quantity("sst", "sea surface temperature", "degC", "sea_surface_temperature", "mean",
             TEMPERATURE_UNITS, words="sea surface temperature", limits=(-5, 45), steady=True,
             **_TEMPERATURE, **_NOT_READ),
    Quantity("tos", "sea surface temperature", "degC", "sea_surface_temperature", "mean",
             TEMPERATURE_UNITS, limits=(-5, 45), steady=True, **_TEMPERATURE, **_NOT_READ),
    Quantity("temperature", "temperature of something other than the air", steady=True,
             words=rf"(?=.*\b{_HEAT}\b).*\b(soil|water|sea|ground|grass|road|leaf|skin|panel|"
                   r"brightness|potential|virtual|apparent|range|(?<!near )surface(?! air))",
             **_TEMPERATURE, **_NOT_READ),
    Quantity("tas", "air temperature", "degC", "air_temperature", "mean", TEMPERATURE_UNITS,
             words=f"(air|luft)?{_HEAT}|dry ?bulb", codes="t ta tair t2m tg tm tmp tn tx tmed",
             **_AIR),
    Quantity("tasmax", "maximum air temperature", "degC", "air_temperature", "maximum",
             TEMPERATURE_UNITS, extreme_of="tas"),
    Quantity("tasmin", "minimum air temperature", "degC", "air_temperature", "minimum",
             TEMPERATURE_UNITS, extreme_of="tas"),
    Quantity("tobs", "air temperature at the time of observation", "degC", "air_temperature",
             **_AIR),
    Quantity("clt", "cloud cover", "%", "cloud_area_fraction", "mean", steady=True,
             words="cloud (area )?(cover|fraction|amount)|cloudiness", codes="tcc", **_SHARE),
    Quantity("cover", "share of an area", steady=True, codes="siconc",
             words="area fraction|(snow|ice) (cover|fraction|concentration)",
             **_SHARE, **_NOT_READ),
    Quantity("swe", "water in the snow on the ground", "mm",
             "lwe_thickness_of_surface_snow_amount",
             words="snow water( equivalent)?|surface snow amount", codes="wesd snw", **_SNOW),
    Quantity("snd", "snow depth", "mm", "surface_snow_thickness", codes="snwd sd hs",
             words="snow ?(depth|height|thickness|pack)|(depth|height) of snow|schneehoehe",
             **_SNOW),
    Quantity("snowfall", "snowfall", "mm", "thickness_of_snowfall_amount", "sum",
             words="snow(fall)?", codes="prsn", blank_for_none=True, multi_day=("mdsf", "dasf"),
             **_SKEWED, **_WATER),
    Quantity("pr", "precipitation", "mm", "lwe_thickness_of_precipitation_amount", "sum",
             ("mm", "cm", "m", "in"),
             {"mm/d": "lwe_precipitation_rate", "mm/h": "lwe_precipitation_rate",
              "kg m-2 s-1": "precipitation_flux"},
             words="precip(itation)?|rain(fall)?|niederschlag|pluie|lluvia|chuva",
             codes="prcp prec rr tp ppt rh rsk", limits=(-0.5, 30_000), multi_day=("mdpr", "dapr"),
             **_SKEWED, **_WATER),
    Quantity("evap", "pan evaporation", "mm", "", "sum", words="pan evaporation",
             multi_day=("mdev", "daev"), steady=True, **_POSITIVE, **_WATER),
    Quantity("running_total", "running total", nature=Nature.RUNNING_TOTAL, steady=True,
             **_SKEWED, **_NOT_READ),
    Quantity("psl", "sea-level pressure", "hPa", "air_pressure_at_mean_sea_level", "mean",
             _PRESSURE_UNITS, words="sea level pressure|pressure at (mean )?sea level",
             codes="slp mslp msl pmsl qff", limits=(850, 1100), **_PRESSURE),
    Quantity("ps", "station pressure", "hPa", "surface_air_pressure", "mean", _PRESSURE_UNITS,
             words="press(ure)?|luftdruck", codes="p pres stp sp qfe", limits=(300, 1100),
             **_PRESSURE),
    Quantity("gust", "strongest gust", "m s-1", "wind_speed_of_gust", "maximum",
             words="(wind)?gusts?", codes="fx wsgs wsgsmax wpgt", **_WIND),
    Quantity("sfcWind", "wind speed", "m s-1", "wind_speed", "mean", ("m/s", "kt", "km/h"),
             words="wind ?speed|wind$", codes="ff fg fh ws wspd wdsp awnd", at_most=("gust",),
             **_WIND),
    Quantity("sfcWindmax", "maximum sustained wind speed", "m s-1", "wind_speed", "maximum",
             extreme_of="sfcWind"),
    Quantity("visibility", "visibility", "km", "visibility_in_air", "mean", words="visibility",
             codes="vis visib vv", measures=(Measure.LENGTH,), steady=True, **_POSITIVE),
    Quantity("hurs", "relative humidity", "%", "relative_humidity", "mean", ("%",),
             words="relative humidity|rel ?hum(idity)?|^humidity", codes="hur rh rhum", **_SHARE),
    Quantity("hursmax", "maximum relative humidity", "%", "relative_humidity", "maximum",
             extreme_of="hurs"),
    Quantity("hursmin", "minimum relative humidity", "%", "relative_humidity", "minimum",
             extreme_of="hurs"),
    Quantity("sund", "sunshine duration", "h", "duration_of_sunshine", "sum", words="sunshine",
             codes="tsun sun sq", measures=(Measure.DURATION,), sunlit=True, steady=True,
             **_POSITIVE),
    Quantity("rsds", "global radiation", "W m-2", "surface_downwelling_shortwave_flux_in_air",
             "mean", words=r"^(?!.*\b(net|long ?wave|thermal|toa)\b).*\b(short ?wave|solar|"
             r"(global|diffuse|direct)( \w+)? (radiation|irradiance)|insolation|sw (in|down))",
             codes="ghi dni dhi rg ssrd swin srad", sunlit=True, limits=(-50, 2000),
             measures=(Measure.IRRADIANCE, Measure.ENERGY), **_POSITIVE),
    Quantity("discharge", "discharge", "m3 s-1", words="discharge|stream ?flow", codes="q",
             measures=(Measure.FLOW, Measure.RATE, Measure.LENGTH), steady=True,
             **_SKEWED, **_NOT_READ),
    Quantity("concentration", "concentration", words=r"concentration|pm ?(10|2 ?5)", steady=True,
             measures=(Measure.CONCENTRATION,), **_SKEWED, **_NOT_READ),
    Quantity("signed", "quantity with a sign", transform="none", steady=True, **_NOT_READ),
    Quantity("other", "unknown quantity", steady=True, **_NOT_READ),
)
# fmt: on
_BY_NAME = {quantity.name.lower(): quantity for quantity in QUANTITIES}

# Other words that make a column's title that of some quantity, and not that of a station.
TITLE_WORDS = re.compile(
    r"(?:^|_)(temp(erat\w+?)?|t_?(max|min|mean|avg|med|moy|air)|t2m|precip\w*?|prcp|prec|rain(fall)?"
    r"|snow(fall|depth)?|humid\w*?|rh|press(ure|ao|ion)|slp|wind(speed|dir)?|dew_?point|radiation"
    r"|sunshine|niederschlag|pluie|lluvia|chuva|pm_?2_?5|pm10|discharge|dtr|anom\w*?"
    r"|values?)(_|$)"
)


def quantity_called(name: str) -> Quantity | None:
    """The entry of this name, in any letter case. An extreme is described as its quantity is."""
    quantity = _BY_NAME.get(name.lower())
    if quantity is None or not quantity.extreme_of:
        return quantity
    return replace(_BY_NAME[quantity.extreme_of.lower()], cell_method=quantity.cell_method)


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
