"""Data loggers: Campbell Scientific's TOA5 tables, and exports from Onset's HOBO programs."""

from dataclasses import replace

from xtvd._io.readers.providers.description import Element, Provider
from xtvd._io.tables.titles import Use

_TOA5 = Provider(
    "Campbell Scientific logger",
    "The logger's clock, at the end of the step",
    marker="timestamp",
    titles="timestamp",
    preamble="TOA5",
    rows_below=2,
    units_row=True,
    # A logger that was never given a name is called by its model. Its serial number follows.
    facts=(
        r"^TOA5 (?P<station>.+?) (CR|Granite)\w*",
        r"^TOA5 (CR\w+?)(?:Series)? \1\w* (?P<station>\d+)",
    ),
    missing=(-7999, 7999),  # the ends of the range of its two-byte numbers
    words=dict.fromkeys(("inf", "+inf", "-inf"), float("nan")),
    elements=(Element("record", use=Use.UNREAD), Element(".*_tm[xn]", use=Use.ANCILLARY)),
)
_HOBOWARE = Provider(
    "Onset HOBO logger",
    "UTC if the date's title gives an offset from GMT, and else the logger's clock",
    marker="gmt",
    titles=r"date_?time_?gmt\w*",
    title_parts=r"(?P<name>[^,(]+?) *(?:, *(?P<units>[^(]*?))? *(?:\((?:LGR|SEN|LBL).*\))?",
    logs_events=True,
    facts=(r"^Plot Title: (?P<station>.+)",),
    elements=(
        Element(r"(ch_\d_)?temp(erature)?", "", long_name="temperature"),
        Element(r"(ch_\d_)?rh", "hurs"),
        Element(
            r"#|coupler_\w+|host_connect\w*|started|stopped|end_of_file|button_\w+|(bad|good)_battery"
            r"|power_reset|water_detect|new_interval",
            use=Use.UNREAD,
        ),
    ),
)
_HOBOCONNECT = replace(
    _HOBOWARE,
    marker="date-time",
    titles=r"date_time_[a-z_]{3,9} end_of_file|host_connect\w*|started|ch_\d_.*|#",
    title_parts=r"(?P<name>[^,(]+?) *(?:[,(] *(?P<units>[^)]*?) *\)?)?",
)
LAYOUTS = (_TOA5, _HOBOWARE, _HOBOCONNECT)
