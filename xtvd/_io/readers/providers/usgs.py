"""The US Geological Survey: daily and instantaneous values in its tab-separated RDB format."""

import math

from xtvd._cf.quantities import quantity_called
from xtvd._io.readers.providers.description import Effect, Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

# A title is a series' number, a parameter's code and, for daily values, that of a statistic.
_MINIMUM, _MAXIMUM, _OTHER = "_00002", "_00001", r"(_0000[36])?"
_REASONS = "ssn bkw ice pr rat eqp fld dry dis mnt pmp tst"
_STANDARD = {"A": -4, "E": -5, "C": -6, "M": -7, "P": -8, "AK": -9, "H": -10}


def _parameter(code: str, name: str, units: str, long_name: str) -> list[Element]:
    statistics = {_OTHER: ("", ""), _MINIMUM: ("_min", "minimum "), _MAXIMUM: ("_max", "maximum ")}
    quantity = name if quantity_called(name) else ""
    return [
        Element(rf"\d+_{code}{statistic}", quantity, units, 1, word + long_name, name + suffix)
        for statistic, (suffix, word) in statistics.items()
    ]


LAYOUTS = (
    Provider(
        "US Geological Survey",
        "Days are local. Times of day are converted to UTC",
        marker="agency",
        titles="agency_cd site_no datetime",
        remarks=r"(?m)^\W*\d+[sdn]\W+\d+[sdn]\W.*",  # the row of widths and types
        has_sections=True,
        roles={"station": "site_no", "zone": "tz_cd"},
        zones={"UTC": 0, "GMT": 0, "GST": 10, "CHST": 10, "SST": -11}
        | {f"{zone}ST": hours for zone, hours in _STANDARD.items()}
        | {f"{zone}DT": hours + 1 for zone, hours in _STANDARD.items()},
        facts=(r"^# USGS (?P<station>\d+) (?P<name>.+)",),
        words={f"{mark}{word}": math.nan for word in _REASONS.split() for mark in ("", "_")}
        | {"zfl": 0.0},
        flags=(
            FlagRule("{}_cd", ".*[<>].*", "only limits of the true value"),
            FlagRule("{}_cd", r"(.*\W)?e(\W.*)?|[AP]e", "estimated", Effect.KEPT),
        ),
        elements=(
            *_parameter("00060", "discharge", "ft3 s-1", "discharge"),
            *_parameter("00065", "gage_height", "ft", "gage height"),
            *_parameter("72019", "depth_to_water", "ft", "depth to the water level"),
            *_parameter("00010", "water_temperature", "degC", "water temperature"),
            *_parameter("00020", "air_temperature", "degC", "air temperature"),
            *_parameter("00095", "conductance", "uS cm-1", "specific conductance"),
            *_parameter("00300", "oxygen", "mg l-1", "dissolved oxygen"),
            *_parameter("00400", "ph", "", "pH"),
            Element(rf"\d+_00045{_OTHER}", "pr", "in", name="pr"),
            Element(".*_cd", use=Use.UNREAD),
        ),
    ),
    Provider(
        "US Geological Survey",
        marker="dec_lat_va",
        titles="site_no dec_lat_va dec_long_va",
        remarks=r"(?m)^\W*\d+[sdn]\W+\d+[sdn]\W.*",
        roles={
            "station": "site_no",
            "name": "station_nm",
            "lat": "dec_lat_va",
            "lon": "dec_long_va",
        },
        lists_stations=True,
    ),
)
