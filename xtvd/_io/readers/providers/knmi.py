"""The Netherlands' KNMI: daggegevens, uurgegevens and the daily rain gauges."""

from xtvd._io.readers.providers.description import Element, Provider
from xtvd._io.tables.titles import Use

_NUMBER = r"-?\d+[.,]\d+"
LAYOUTS = (
    Provider(
        "Royal Netherlands Meteorological Institute (KNMI)",
        "UTC. Hours are stamped at their end; a rain gauge's day ends at 08 UTC on its date",
        marker="yyyymmdd",
        titles="stn yyyymmdd",
        roles={"hour": "hh h"},
        facts=(
            rf"^# (?P<station>\d+):? (?P<lon>{_NUMBER}) (?P<lat>{_NUMBER}) "
            rf"(?P<elevation>{_NUMBER}) (?P<name>.*)",
            r"^# (?P<station>\d+) (?P<name>[A-Z'].*)",
        ),
        renames=True,
        cautions={
            r"\A(?![\s\S]{0,1000}KNMI)": "it has KNMI's titles, so it was read in KNMI's tenths."
        },
        elements=(
            Element("tg|t", "tas", "degC", 10),
            Element("tn", "tasmin", "degC", 10),
            Element("tx", "tasmax", "degC", 10),
            Element("td", "tdps", "degC", 10),
            Element("t10n?", "", "degC", 10, long_name="minimum grass temperature"),
            Element("rh|rd", "pr", "mm", 10, zero=(-1,)),
            Element("rhx", "", "mm", 10, long_name="highest hourly precipitation", zero=(-1,)),
            Element("dr", "", "h", 10, long_name="wet time"),
            Element("ev24", "", "mm", 10, long_name="Makkink's reference evaporation"),
            # 997 to 999 describe a cover of snow that has no one depth.
            Element("sx", "snd", "cm", missing=(998, 999), zero=(997,)),
            Element("ug|u", "hurs", "%"),
            Element("ux", "hursmax", "%"),
            Element("un", "hursmin", "%"),
            Element("pg|p", "psl", "hPa", 10),
            Element("px", "", "hPa", 10, long_name="maximum sea level pressure"),
            Element("pn", "", "hPa", 10, long_name="minimum sea level pressure"),
            # 0 is a calm and 990 a variable wind, and neither has a direction.
            Element("dd|ddvec", "wind_direction", "degree", missing=(0, 990)),
            Element("fg|fh", "sfcWind", "m s-1", 10),
            Element("fhx", "sfcWindmax", "m s-1", 10),
            Element("fxx|fx", "gust", "m s-1", 10),
            Element("fhn", "", "m s-1", 10, long_name="minimum hourly wind speed"),
            Element("ff", "", "m s-1", 10, long_name="wind speed in the last ten minutes"),
            Element("fhvec", "", "m s-1", 10, long_name="vector mean wind speed"),
            Element("sq", "sund", "h", 10, zero=(-1,)),
            Element("sp", "", "%", long_name="share of the longest possible sunshine"),
            Element("q", "", "J cm-2", long_name="global radiation"),
            Element("ng|n", "clt", "okta", missing=(9,)),
            # The hours of the extremes, and codes for visibility and weather.
            Element(r"\w{2,4}h|vv[nx]?|ww|ix|[mrsoy]", use=Use.ANCILLARY),
        ),
    ),
)
