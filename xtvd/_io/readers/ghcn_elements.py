"""What GHCN-Daily's layouts share: station ids, the elements, and which of them to read."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from xtvd._cf.quantities import attributes
from xtvd._io.records import ReadOptions, StationFile
from xtvd._io.tables.cells import TextCells

SOURCE = "NOAA Global Historical Climatology Network, Daily"
ID = "[A-Z]{2}[0-9A-Z][0-9A-Za-z_-]{8}"
CODE = "[A-Z][0-9A-Z]{3}"
MISSING = -9999

# element: variable, and what to divide by
MAIN = {
    "TAVG": ("tas", 10),
    "TMAX": ("tasmax", 10),
    "TMIN": ("tasmin", 10),
    "TOBS": ("tobs", 10),
    "PRCP": ("pr", 10),
    "SNOW": ("snowfall", 1),
    "SNWD": ("snd", 1),
    "WESD": ("swe", 10),
    "AWND": ("sfcWind", 10),
    "WSFG": ("gust", 10),
    "EVAP": ("evap", 10),
    "TSUN": ("sund", 60),
    "ADPT": ("tdps", 10),
    "AWBT": ("twet", 10),
    "ASLP": ("psl", 10),
    "ASTP": ("ps", 10),
    "RHAV": ("hurs", 1),
    "RHMX": ("hursmax", 1),
    "RHMN": ("hursmin", 1),
}
# The rest (directions, soil temperatures, weather types...) are read only when asked for.
_OTHERS = {
    r"MDT[NX]|M[NX]PN|S[NX]\d\d|TAXN": ("degC", 10),
    r"MDPR|MDEV|WESF|THIC": ("mm", 10),
    r"MDSF": ("mm", 1),
    r"WSF[125IM]": ("m s-1", 10),
    r"WDF[125GIM]|AWDR": ("degree", 1),
    r"AC[MS][CH]|PSUN": ("%", 1),
    r"FRG[BT]|FRTH|GAHT": ("cm", 1),
    r"MDWM|WDMV": ("km", 1),
}
# A total over several days, its number of days, and the daily variable that it is a total of.
_MULTI_DAY = [("mdpr", "dapr", "pr"), ("mdsf", "dasf", "snowfall"), ("mdev", "daev", "evap")]
_DAILY = {name: daily for *pair, daily in _MULTI_DAY for name in pair}


def element(code: str) -> tuple[str, int, dict[str, Any]]:
    """The variable of an element, what to divide the archive's values by, and its attributes."""
    if code in MAIN:
        return *MAIN[code], attributes(MAIN[code][0])
    attrs = {"long_name": f"GHCN-Daily element {code}"}
    for pattern, (units, divisor) in _OTHERS.items():
        if re.fullmatch(pattern, code):
            return code.lower(), divisor, {**attrs, "units": units}
    return code.lower(), 1, attrs


def wanted(
    records: StationFile, codes: list[str], options: ReadOptions
) -> Iterator[tuple[int, str, int]]:
    """The place, variable and divisor of each wanted element.

    Multi-day totals come with their daily variable. `without_lone_totals` has the last word.
    """
    for i, code in enumerate(codes):
        variable, divisor, attrs = element(code)
        records.offered.append(variable)
        is_total = variable in _DAILY and options.wants(_DAILY[variable])
        if is_total or options.wants(variable, by_default=code in MAIN):
            records.attrs[variable] = attrs
            yield i, variable, divisor


def without_lone_totals(records: StationFile, options: ReadOptions) -> StationFile:
    """Drop a total without its days, or days without their total, unless asked for by name."""
    for total, days, _ in _MULTI_DAY:
        for name, other in ((total, days), (days, total)):
            is_lone = name in records.attrs and other not in records.offered
            if is_lone and not options.wants(name, by_default=False):
                del records.attrs[name]
                for table in records.tables:
                    table.columns.pop(name, None)
    return records


def checked_labels(
    cells: TextCells, column: int, pattern: str, what: str
) -> tuple[np.ndarray, list[str]]:
    """A column's codes and labels, each of which must match `pattern`."""
    codes, labels = cells.labels(column)
    good = np.array([re.fullmatch(pattern, label) is not None for label in labels], dtype=bool)
    cells.require(good[codes], column, what)
    return codes, labels
