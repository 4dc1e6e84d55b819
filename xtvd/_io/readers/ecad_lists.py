"""ECA&D's `stations.txt` and `sources.txt`, and which of their entries is that of a series.

Stations (STAID) and their sources (SOUID) are numbered apart, and a series is labelled by one
number or the other. So entries are keyed by kind and number, until `by_label` knows every series.
"""

import re

from xtvd._errors import InputError
from xtvd._io.records import SiteFacts
from xtvd._io.tables.headers import Sheet, fields
from xtvd._io.tables.sites import add_site
from xtvd._io.tables.text import fault

BLENDED, UNBLENDED = "ECA&D blended", "ECA&D unblended"
"""Site facts that lead from a series' label to its STAID, which is empty if it is not known."""

_STATION, _SOURCE, _SOURCE_OF = "\0STAID ", "\0SOUID ", "\0a source of STAID "


def is_list(sheet: Sheet) -> bool:
    """Whether a table is either list."""
    titles = sheet.columns.keys()
    return bool({"STANAME", "SOUNAME"} & titles) and {"LAT", "LON"} <= titles


def read(sheet: Sheet) -> SiteFacts:
    """The entries of either list."""
    sites: SiteFacts = {}
    at, width = sheet.columns, len(sheet.header)
    is_of_sources = "SOUNAME" in at
    key, name = ("SOUID", "SOUNAME") if is_of_sources else ("STAID", "STANAME")
    latest: dict[str, str] = {}
    for line, text in enumerate(sheet.body.decode().split("\n"), sheet.first_line):
        row = fields(text, sheet.separator)
        if not any(row):
            continue
        # Names may hold commas and are not quoted, so the latitude tells how far the rest moved.
        moved = next(
            (k for k in range(len(row) - width + 1) if ":" in row[at["LAT"] + k]),
            len(row) - width,
        )
        if moved < 0 or key not in at or not re.fullmatch("[0-9]{1,9}", row[at[key]]):
            raise fault(
                sheet.name, line, "this is not a whole station entry. Fetch the file again."
            )
        row[at[name] : at[name] + moved + 1] = [", ".join(row[at[name] : at[name] + moved + 1])]
        height = at.get("HGHT", at.get("HGTH"))
        facts = {"name": row[at[name]], "lat": row[at["LAT"]], "lon": row[at["LON"]]}
        facts["elevation"] = "" if height is None else row[height]
        number = str(int(row[at[key]]))
        entry: SiteFacts = {}
        add_site(entry, number, facts, sheet.name, line)
        keys = [(_SOURCE if is_of_sources else _STATION) + number]
        if is_of_sources and "STAID" in at:
            # Stations move, and the source that ends last says where to.
            station = row[at["STAID"]].lstrip("0")
            stop = row[at["STOP"]] if "STOP" in at else ""
            if station not in latest or stop > latest[station]:
                latest[station] = stop
                keys.append(_SOURCE_OF + station)
        for fact, values in entry.items():
            sites.setdefault(fact, {}).update(dict.fromkeys(keys, values[number]))
    return sites


def by_label(sites: SiteFacts, *lists: SiteFacts) -> list[SiteFacts]:
    """The `lists`, with ECA&D's entries under the labels of the series that they describe.

    `sites` is what the data files say. It loses the two facts above, and the names that a list has.
    """
    blended, unblended = sites.pop(BLENDED, {}), sites.pop(UNBLENDED, {})
    for label in sorted(blended.keys() & unblended.keys())[:1]:
        raise InputError(
            f"ECA&D's station {label} (STAID) and its source {label} (SOUID) would have one "
            "label. Open the blended and the unblended series apart."
        )

    def entries(label: str) -> list[str]:
        """The keys that may describe a label, the best first."""
        if label in unblended:
            return [_SOURCE + label, _STATION + unblended[label]]
        return [_STATION + label, _SOURCE_OF + label, *[_SOURCE + label] * (label not in blended)]

    labelled = []
    for listed in lists:
        keys = {key for values in listed.values() for key in values if key.startswith("\0")}
        numbers = dict.fromkeys([*sorted(key.rpartition(" ")[2] for key in keys), *unblended])
        best = {label: next(filter(keys.__contains__, entries(label)), "\0") for label in numbers}
        for label in [*blended, *unblended]:
            if entries(label)[0] in listed.get("name", {}):
                sites.get("name", {}).pop(label, None)
        labelled.append(
            {
                fact: {label: values[key] for label, key in best.items() if key in values}
                | {label: value for label, value in values.items() if label not in keys}
                for fact, values in listed.items()
            }
        )
    return labelled
