"""Météo-France: the données climatologiques de base, from six minutes to months."""

from xtvd._io.readers.providers.description import Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

LAYOUTS = (
    Provider(
        "Météo-France",
        "UTC in mainland France. A day's rain falls from 06 UTC on its date to 06 UTC on the next",
        marker="poste",
        titles="num_poste aaaamm(jj(hh(mn)?)?)?",
        roles={"date": "aaaamm(jj(hh(mn)?)?)?"},
        flags=(FlagRule("q{}", "2", "marked as doubtful"),),
        elements=(
            Element("q.+", use=Use.FLAG),
            Element("rr1?", "pr", "mm"),
            Element("t|tm", "tas", "degC"),
            Element("tn", "tasmin", "degC"),
            Element("tx", "tasmax", "degC"),
            Element("td", "tdps", "degC"),
            Element("tntxm", "", "degC", long_name="air temperature, midway between the extremes"),
            Element("tampli", "", "degC", long_name="temperature range"),
            Element("tnsol|tn50", "", "degC", long_name="minimum grass temperature"),
            Element("t(10|20|50|100)", "", "degC", long_name="soil temperature"),
            Element("um?", "hurs", "%"),
            Element("un", "hursmin", "%"),
            Element("ux", "hursmax", "%"),
            Element("pmerm?", "psl", "hPa"),
            Element("pstat", "ps", "hPa"),
            Element("ffm?", "sfcWind", "m s-1"),
            Element("fxy", "sfcWindmax", "m s-1"),
            Element("fxi(3s)?", "gust", "m s-1"),
            Element("dd", "wind_direction", "degree", missing=(0,)),
            Element("dx[iy](2|3s)?|dd2", "", "degree", long_name="wind direction", missing=(0,)),
            Element("inst?", "sund", "min"),
            Element("glot?", "", "J cm-2", long_name="global radiation"),
            Element("neigetot(x|06)?", "snd", "cm"),
            Element("hneigef", "snowfall", "cm"),
            Element("n", "clt", "okta", missing=(9,)),
            # The times and dates of extremes, counts of values, and codes for the weather.
            Element(
                r"h.+|.+dat|nb(?!j).+|ww|w[12]|sol(neige)?|c[lmh1-4]|status_.+|neig|brou|orag|gresil"
                "|grele|rosee|verglas|gelee|fumee|brume|eclair",
                use=Use.ANCILLARY,
            ),
        ),
    ),
)
