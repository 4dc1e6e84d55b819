"""Environment and Climate Change Canada: hourly, daily and monthly bulk downloads."""

from xtvd._io.readers.providers.description import Effect, Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

_TENS, _DIRECTION = "_10_?s_deg", ("wind_direction", "10 degree")
LAYOUTS = (
    Provider(
        "Environment and Climate Change Canada",
        "Local standard time, unless the date's title says UTC",
        marker="date/time",
        titles=r"date_time(_lst|_utc)? year month \w*(temp|precip)_flag",
        fewest_cells=5,  # an hour without a report ends after its time
        flags=(
            FlagRule("{}_flag", "[AF]", "totals over several days", Effect.SEVERAL_DAYS),
            FlagRule("{}_flag", "[CL]", "of an amount that is not known"),
            FlagRule("{}_flag", "[MNY]", "marked as missing"),
            FlagRule("{}_flag", r"[BEI^]", "estimated or from incomplete data", Effect.KEPT),
        ),
        elements=(
            Element("(mean_)?temp", "tas"),
            Element("(mean_)?max_temp", "tasmax"),
            Element("(mean_)?min_temp", "tasmin"),
            Element("dew_point_temp", "tdps"),
            Element("total_precip|precip_amount", "pr"),
            Element("total_snow", "snowfall"),
            Element("snow_on_grnd|snow_grnd_last_day", "snd"),
            Element("rel_hum", "hurs"),
            Element("stn_press", "ps"),
            Element("wind_spd", "sfcWind"),
            Element("spd_of_max_gust", "gust"),
            # 0 is a calm.
            Element(f"wind_dir{_TENS}", *_DIRECTION, name="wind_direction", missing=(0,)),
            Element(f"dir_of_max_gust{_TENS}", *_DIRECTION, name="dir_of_max_gust", missing=(0,)),
            Element("(.+_)?flag|data_quality", use=Use.FLAG),
        ),
    ),
)
