"""The UK's Met Office: its historic monthly station data, and MIDAS Open."""

from dataclasses import replace

from xtvd._io.readers.providers.description import Effect, Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

NOTES = r"midas-open_[^/\\]*_(capability|change_log)[^/\\]*"
_NUMBER = r"-?\d+(?:[.,]\d+)?"

_HISTORIC = Provider(
    "Met Office historic station data",
    "Months are stamped at their start",
    marker="yyyy",
    titles="yyyy mm tmax tmin af rain",
    rows_below=1,
    fewest_cells=6,  # some stations began without a sunshine recorder
    remarks=r"[*#$]|\|\||Provisional|[A-Za-z]{3,}( [A-Za-z]+)+.*",
    roles={"month": "mm"},
    file_name=r"^([a-z]+)data\.",
    # A station that moved gives its present height after its latitude and longitude.
    facts=(
        rf"Lat (?P<lat>{_NUMBER}),? Lon (?P<lon>{_NUMBER}),?"
        rf"( (?P<elevation>{_NUMBER}) ?m(etres)? amsl)?",
    ),
    cautions={r"\d\*": "values marked with * are the Met Office's estimates, and were kept."},
    elements=(
        Element("tmax", "tasmax", "degC"),
        Element("tmin", "tasmin", "degC"),
        Element("af", "", "day", long_name="days of air frost"),
        Element("rain", "pr", "mm"),
        Element("sun", "sund", "h"),
    ),
)
_MIDAS = Provider(
    "Met Office MIDAS Open",
    "UTC. Extremes and sums are stamped at their end, and a day's rain as MIDAS dates it",
    marker="version",
    titles="src_id version_num ob_(date|time|end_time)",
    remarks=r"(?m)^\W*end data\W*?$",
    roles={"station": "src_id", "date": "ob_date ob_time ob_end_time"},
    only_rows={"version_num": r"1(\.0)?"},  # version 0 is the report before its correction
    instrument="id met_domain_name",
    facts=(
        r"^observation_station G (?P<name>.+)",
        rf"^location G (?P<lat>{_NUMBER}) (?P<lon>{_NUMBER})",
        rf"^height G (?P<elevation>{_NUMBER})",
    ),
    flags=(
        FlagRule("ob_day_cnt", r"[2-9]|\d\d+", "totals over several days", Effect.SEVERAL_DAYS),
        FlagRule("ob_hour_count", "12", "extremes of 12 hours only", Effect.KEPT, of=".*_temp"),
        FlagRule("wind_speed_unit_id", "[01]", "not in knots", of="wind_speed|q10mnt_mxgst_spd"),
    ),
    cautions={
        r"\A(?=\W*Conventions)(?![\s\S]*end data)": "it lacks its last line, so it is cut short."
    },
    elements=(
        Element("prcp_amt", "pr", "mm"),
        Element("air_temperature", "tas", "degC"),
        Element("max_air_temp", "tasmax", "degC"),
        Element("min_air_temp", "tasmin", "degC"),
        Element("min_(grss|conc)_temp", "", "degC", long_name="minimum ground temperature"),
        Element(r"q\d+cm_soil_temp", "", "degC", long_name="soil temperature"),
        Element("dewpoint", "tdps", "degC"),
        Element("wetb_temp", "twet", "degC"),
        Element("rltv_hum", "hurs", "%"),
        Element("msl_pressure", "psl", "hPa"),
        Element("stn_pres", "ps", "hPa"),
        Element("wind_direction|mean_wind_dir", "wind_direction", "degree", missing=(0,)),
        Element("(mean_)?wind_speed", "sfcWind", "kt"),
        Element("q10mnt_mxgst_spd|max_gust_speed", "gust", "kt"),
        Element("visibility", "visibility", "10 m", name="visibility"),
        Element("cld_ttl_amt_id", "clt", "okta", name="cloud_cover", missing=(9,)),
        Element("snow_depth", "snd", "cm"),
        Element("(wmo|cs|drv)_(24)?hr_sun_dur", "sund", "h"),
        Element("glbl_irad_amt", "", "kJ m-2", long_name="global radiation"),
        Element(".*", use=Use.UNREAD),
    ),
)
# Hourly rain and radiation have rows for their totals over 12 and 24 hours too.
_MIDAS_SUMS = replace(
    _MIDAS,
    titles=f"{_MIDAS.titles} ob_hour_count prcp_amt|glbl_irad_amt",
    only_rows={**_MIDAS.only_rows, "ob_hour_count": r"1(\.0)?"},
)
LAYOUTS = (_HISTORIC, _MIDAS_SUMS, _MIDAS)
