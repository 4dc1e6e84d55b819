"""NOAA's ISD-Lite and GHCN-Monthly version 4, which have no header."""

from xtvd._io.readers.providers.description import Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHLY = "NOAA Global Historical Climatology Network, Monthly"
LAYOUTS = (
    Provider(
        "NOAA Integrated Surface Database, Lite",
        "UTC, to the nearest hour",
        first_row=r"\d{4}([ ,;\t]+\d\d?){3}([ ,;\t]+-?\d+){8}[ ,;\t]*$",
        header=(
            *("year", "month", "day", "hour", "tas", "tdps", "psl"),
            *("wind_direction", "sfcWind", "sky_code", "pr", "pr_6h"),
        ),
        file_name=r"^([0-9A-Z]\d{5})-(\d{5})",
        missing=(-9999,),
        elements=(
            Element("tas", "tas", "degC", 10),
            Element("tdps", "tdps", "degC", 10),
            Element("psl", "psl", "hPa", 10),
            Element("wind_direction", "wind_direction", "degree", missing=(0,)),  # a calm
            Element("sfcwind", "sfcWind", "m s-1", 10),
            Element("pr", "pr", "mm", 10, zero=(-1,)),
            Element("pr_6h", "", "mm", 10, zero=(-1,), use=Use.UNREAD),
            Element("sky_code", use=Use.UNREAD),
        ),
        cautions={
            r"\A(?!\d{4} \d\d \d\d \d\d[ \d-]{48})": "it has no header, and was taken for ISD-Lite."
        },
    ),
    Provider(
        _MONTHLY,
        "Months are stamped at their start",
        first_row=r"[A-Z]{2}[\w-]{9}\d{4}T(AVG|MAX|MIN)[ \d-]{5}",
        header=(
            *("station", "year", "element"),
            *(month + part for month in _MONTHS for part in ("", " dmflag", " qcflag", " dsflag")),
        ),
        widths=(11, 4, 4, *[5, 1, 1, 1] * 12),
        renames=True,
        missing=(-9999,),
        flags=(
            # A marks another way of adjusting, and is no failure.
            FlagRule("qcflag", "[B-Z]", "marked as having failed a check"),
            FlagRule("dmflag", "E", "NOAA's estimates from other stations"),
        ),
        elements=(
            Element("tavg", "tas", "degC", 100),
            Element("tmax", "tasmax", "degC", 100),
            Element("tmin", "tasmin", "degC", 100),
        ),
    ),
    Provider(
        _MONTHLY,
        # The daily network's list has a state or blanks where this one's names begin.
        first_row=r"[A-Z]{2}[\w-]{9} [ \d.-]{8} [ \d.-]{9} [ \d.-]{6} \S{3}",
        facts=(
            r"^(?P<station>\S{11}) (?P<lat>.{8}) (?P<lon>.{9}) "
            r"(?P<elevation>.{6}) ?(?P<name>.{0,30})",
        ),
        lists_stations=True,
    ),
)
