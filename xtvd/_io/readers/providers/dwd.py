"""Germany's DWD: the products of its Climate Data Center, from ten minutes to years."""

from xtvd._io.readers.providers.description import Element, Provider
from xtvd._io.tables.titles import Use

NOTES = r"Metadaten_(?!Geographie)[^/\\]*"
_SOURCE = "Deutscher Wetterdienst (DWD)"
LAYOUTS = (
    Provider(
        _SOURCE,
        "As in the file: mostly UTC, but older hours are in CET, and those of radiation in true "
        "solar time. Sums are stamped at their end, and months and years at their start",
        marker="datum",
        titles="stations_id mess_datum(_beginn)?",
        roles={"date": "mess_datum_woz mess_datum_beginn mess_datum"},
        missing=(-999,),
        elements=(
            Element("tmk|tt_tu|tt_10|tt|tt_ter|(mo|ja)_tt", "tas", "degC"),
            Element("txk|tx_10|(mo|ja)_tx", "tasmax", "degC"),
            Element("tnk|tn_10|(mo|ja)_tn", "tasmin", "degC"),
            Element("(ja_)?mx_tx", "", "degC", long_name="highest air temperature"),
            Element("(ja_)?mx_tn", "", "degC", long_name="lowest air temperature"),
            Element("tgk", "", "degC", long_name="minimum grass temperature"),
            Element("t[mnx]5_10", "", "degC", long_name="grass temperature"),
            Element(r"v_te\d+m?", "", "degC", long_name="soil temperature"),
            Element("td|td_10", "tdps", "degC"),
            Element("upm|rf_tu|rf_10|rf_ter", "hurs", "%"),
            Element("vpm", "", "hPa", long_name="water vapour in the air"),
            Element("rsk?|r1|rws_10|(mo|ja)_rr", "pr", "mm"),
            Element("(ja_)?mx_rs", "", "mm", long_name="highest daily precipitation"),
            Element("shk?_tag", "snd", "cm"),
            Element("nsh_tag", "snowfall", "cm"),
            Element("pm|p0|pp_10", "ps", "hPa"),
            Element("p", "psl", "hPa"),
            Element("fm|f|ff|ff_10", "sfcWind", "m s-1"),
            Element("fx|fx_10|fx_911|(ja_)?mx_fx", "gust", "m s-1"),
            Element("d|dd|dd_10", "wind_direction", "degree", missing=(990,)),
            Element("sdk|sd_10|sd_strahl|(mo|ja)_sd_s", "sund", "h"),
            Element("sd_so|sd_lberg", "sund", "min"),
            Element("fg_(lberg|strahl)|gs_10", "", "J cm-2", long_name="global radiation"),
            Element("fd_(lberg|strahl)|ds_10", "", "J cm-2", long_name="diffuse radiation"),
            Element("nm|v_n|(mo|ja)_n", "clt", "okta", missing=(-1,)),
            Element(r"qn(_\d+)?", use=Use.FLAG),
            Element(r"rsk?f|wrtr|\w+_ind(_10)?|\w+_i|ww|zenit|v_s\d_cs", use=Use.ANCILLARY),
            Element("eor|mess_datum(_ende)?", use=Use.UNREAD),
        ),
    ),
    Provider(
        _SOURCE,
        marker="geogr",
        titles="stations_id geogr_breite geogr_laenge",
        roles={"lat": "geogr_breite", "lon": "geogr_laenge"},
        lists_stations=True,
    ),
    Provider(
        _SOURCE,
        first_row="Stations_id von_datum bis_datum Stationshoehe geoBreite",
        facts=(
            r"^ *0*(?P<station>\d+) +\d{8} +\d{8} +(?P<elevation>\S+) +(?P<lat>\S+) +(?P<lon>\S+) "
            r"+(?P<name>.{1,40})",
        ),
        lists_stations=True,
    ),
)
