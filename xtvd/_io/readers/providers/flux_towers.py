"""AmeriFlux BASE and FLUXNET, which share their variables' names."""

from dataclasses import replace

from xtvd._io.readers.providers.description import Effect, Element, FlagRule, Provider
from xtvd._io.tables.titles import Use

NOTES = r"(AMF|FLX)_[^/\\]*_(AUXMETEO|AUXNEE|BIF|VARINFO)[^/\\]*"
# A name may go on with the way that it was processed, and with the sensor's position.
_MORE = r"(_f|_mds|_pi|_\d+|_a)*"
_FLUX = "umol m-2 s-1"

_HALF_HOURS = Provider(
    "AmeriFlux or FLUXNET",
    "Local standard time, at the start of the step",
    marker="timestamp",
    titles="timestamp_start timestamp_end",
    holds={"timestamp_start": r"\d{12}(\.0)?"},
    roles={"date": "timestamp_start timestamp"},
    file_name=r"_([A-Z]{2}-\w{3})_",
    facts=(r"^# Site: (?P<station>[\w-]+)",),
    missing=(-9999,),
    flags=(FlagRule("{}_qc", "[123]", "the provider's own fills"),),
    elements=(
        Element("timestamp_end", use=Use.UNREAD),
        Element(r".*_qc|.*_ssitc_test.*", use=Use.FLAG),
        # The reanalysis, the top of the atmosphere, and the uncertainties.
        Element(r".*_(era|pot|sd|se|\w+unc)(_.*)?|night", use=Use.ANCILLARY),
        Element(f"ta{_MORE}", "tas", "degC"),
        Element(f"ts{_MORE}", "", "degC", long_name="soil temperature"),
        Element(f"rh{_MORE}", "hurs", "%"),
        Element(f"vpd{_MORE}", "", "hPa", long_name="saturation deficit"),
        Element(f"pa{_MORE}", "ps", "kPa"),
        Element(f"p{_MORE}", "pr", "mm"),
        Element(f"ws{_MORE}", "sfcWind", "m s-1"),
        Element(f"wd{_MORE}", "wind_direction", "degree"),
        Element(f"ustar{_MORE}", "", "m s-1", long_name="friction velocity"),
        Element(f"sw_in{_MORE}", "rsds", "W m-2"),
        Element(f"(sw_out|lw_in|lw_out|netrad|le|h|g){_MORE}", "", "W m-2"),
        Element(f"(fc|nee|gpp|reco|ppfd_in){_MORE}|(nee|gpp|reco)_.*", "", _FLUX),
        Element(f"swc{_MORE}", "", "%", long_name="soil water content"),
    ),
)
# In longer steps a flag is the share of good half hours, and rain and carbon are given for a day.
_LONGER = replace(
    _HALF_HOURS,
    titles=r"timestamp(_start)? \w+_(f|f_mds|vut_ref)_qc",
    holds={"timestamp(_start)?": r"(\d{6}|\d{8})(\.0)?"},
    flags=(
        FlagRule("{}_qc", "0", "wholly the provider's own fills"),
        FlagRule("{}_qc", r"0[.,]\d+", "in part the provider's own fills", Effect.KEPT),
    ),
    elements=(
        Element(f"p{_MORE}", "", "mm day-1", long_name="precipitation"),
        *(
            replace(each, units="g m-2 day-1", titles=r"(nee|gpp|reco)_.*")
            if each.units == _FLUX
            else each
            for each in _HALF_HOURS.elements
        ),
    ),
)
LAYOUTS = (_HALF_HOURS, _LONGER)
