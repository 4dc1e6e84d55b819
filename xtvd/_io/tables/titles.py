"""What a plain table's titles say: whether its columns are stations or variables, and which of
them only accompany a measurement."""

import re
from enum import Enum
from functools import lru_cache

import numpy as np

from xtvd._cf.quantities import QUANTITIES, TITLE_WORDS, known_name
from xtvd._io.tables.cells import TextCells
from xtvd._io.tables.dates import looks_like_date
from xtvd._io.tables.numbers import try_numbers
from xtvd._io.tables.text import slug

_STATISTIC = re.compile(r"(^|_)(max|min|mean|avg|av|sd|flag|speed|dir|range|\d+_?c?m(_|$))")
_PLACE = re.compile(
    r"(^|_)(hills?|river|valley|lakes?|coast|creek|mountains?|mt|park|city|ridge|peak|bay|island"
    r"|airport|gap|cave|farm|beach|springs?|canyon|pass|basin|forest|falls|village|town)(_|$)"
)
_WORDS = [
    (quantity.name, re.compile(rf"\b({quantity.words})\d*\b"))
    for quantity in QUANTITIES
    if quantity.words
]
# Besides the catalogue's codes, those of flux towers and loggers.
_OTHER_CODES = "le nee fc gpp reco vpd ustar swc par ppfd netrad rn lw sw co2 h2o tsoil ts airtc"
_OTHER_CODES += " airt batt battv battery lux no2 o3 so2 pa"
_CODES = {code: code for code in " ".join([_OTHER_CODES, *(q.codes for q in QUANTITIES)]).split()}
_FLAG = r"(?:[a-z]?flags?|q[acf]?|qn|quality|qual|status|cd|code|source|attributes)"
_OF_FLAG = re.compile(rf"(?:{_FLAG}_|q)(.+)|(.+?)_(?:quality_)?{_FLAG}")
_BARE_FLAG = re.compile(r"([a-z]?flags?|q[acn]|(data_)?quality(_code|_level)?)(_?\d+)?")
_CLOCK = r"(?:time|hour|hr|hora|heure|zeit|uhrzeit|uur|hhmm)"
_EXTREME = r"(?:max|min|gust|peak|high|low|extreme)"
_TIME_OF_EXTREME = re.compile(
    rf"{_CLOCK}_?.*{_EXTREME}.*|.*{_EXTREME}.*_{_CLOCK}|.+_tm[xn]", re.ASCII
)
_OF_TIME = re.compile(rf"h_?(.+)|(.+?)_?(?:h|{_CLOCK})")
_COUNTER = re.compile(r"|record|rec(no|num|nbr)?|row|index|no|nr")


class Use(Enum):
    """What becomes of a column."""

    MEASUREMENT = "a measurement"
    FLAG = "quality codes"  # passed through, and not filled
    ANCILLARY = "times or codes"  # likewise
    UNREAD = "row numbers or dates"  # read only if `variables` names it


@lru_cache(maxsize=4096)
def measurement_in(title: str) -> str | None:
    """The word that makes a column's title that of a quantity rather than of a station."""
    words = slug(title)
    # PR and PS in capitals are as likely to be places.
    if known_name(words) and (len(words) > 2 or title.islower()):
        return words
    if _PLACE.search(words):
        return None
    if match := TITLE_WORDS.search(words):
        return match[1]
    spaced = words.replace("_", " ")
    return next((name for name, pattern in _WORDS if pattern.search(spaced)), None)


def _code_in(title: str) -> str | None:
    """Likewise for an abbreviation such as TA in TA_1_1_1, which a station may have too."""
    first = re.split("[_0-9]", slug(title))[0]
    if _PLACE.search(slug(title)):
        return None
    return _CODES.get(slug(title)) or _CODES.get(first) or known_name(first)


def are_variables(titles: list[str]) -> tuple[bool, bool]:
    """Whether these are quantities at one station, as against stations; and whether it is sure."""
    words = [measurement_in(title) for title in titles]
    signs = [word or _code_in(title) for word, title in zip(words, titles, strict=True)]
    count, distinct = len(titles), len(set(signs) - {None})
    if count > 1 and distinct == 1 and all(signs):
        # temp_min and temp_max are two quantities; temp_oslo and temp_bergen are two stations.
        statistics = [bool(_STATISTIC.search(slug(title))) for title in titles]
        return any(statistics), all(statistics)
    if 3 * sum(map(bool, words)) >= count > 0:
        return True, 2 * sum(map(bool, signs)) > count
    if distinct >= 2 and 3 * sum(map(bool, signs)) >= count:
        return True, False
    # In a large network, a few stations' codes are bound to look like quantities.
    return False, 8 * sum(map(bool, signs)) < count


def are_unlike(values: np.ndarray) -> bool:
    """Whether (rows, columns) values differ so in level that they may not be of one quantity."""
    sample = values[:: max(1, len(values) // 200)]
    sample = sample[:, (~np.isnan(sample)).sum(axis=0) >= 3]
    if not 1 < sample.shape[1] <= 40:
        return False
    levels, spreads = np.nanmean(sample, axis=0), np.nanstd(sample, axis=0)
    return bool(np.ptp(levels) > max(20 * np.median(spreads), 0.5 * np.abs(levels).max(), 40))


def companions(header: list[str], cells: TextCells, rest: list[int]) -> dict[int, Use]:
    """The columns among `rest` that hold numbers, but no measurements. The values must agree."""
    titles = {j: slug(header[j]) for j in rest}
    others = set(titles.values())
    found = {}
    for j, title in titles.items():
        flagged, timed = _OF_FLAG.fullmatch(title), _OF_TIME.fullmatch(title)
        of = timed and (timed[1] or timed[2])
        if _BARE_FLAG.fullmatch(title) or (flagged and (flagged[1] or flagged[2]) in others):
            use = Use.FLAG
        elif _TIME_OF_EXTREME.fullmatch(title) or (
            of and of in others and re.search(f"(?<=.)[nx]|{_EXTREME}", of)
        ):
            use = Use.ANCILLARY
        elif _COUNTER.fullmatch(title) or re.search("timestamp|date|datum", title):
            use = Use.UNREAD
        else:
            continue
        if _values_fit(use, cells, j):
            found[j] = use
    return found


def _values_fit(use: Use, cells: TextCells, column: int) -> bool:
    values, bad = try_numbers(cells, [column])
    values = values[~np.isnan(values) & (values > -99)]
    if bad.any() or (values % 1).any():
        return False
    if use is Use.FLAG:
        return len(np.unique(values)) <= 12 and not ((values > 255) & (values < 1100)).any()
    if use is Use.ANCILLARY:
        return bool(((values >= 0) & (values <= 2400) & (values % 100 < 60)).all())
    counts_rows = len(values) == len(cells) > 1 and bool((np.diff(values) == 1).all())
    return counts_rows or looks_like_date(cells.text(0, column))
