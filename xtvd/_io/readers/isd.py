"""NOAA's Integrated Surface Database: its station history, which also lists GSOD's stations."""

import re

import numpy as np

from xtvd._cf.stations import POSITION
from xtvd._errors import InputError
from xtvd._io.records import SiteFacts, StationFile
from xtvd._io.tables.headers import Sheet
from xtvd._io.tables.sites import add_site, sites_in_rows
from xtvd._io.tables.text import fault

TEXT_HEADER = re.compile(rb"^USAF +WBAN +STATION NAME +CTRY.*", re.MULTILINE)


def refuse_hourly_reports(sheet: Sheet) -> None:
    """Name the hourly files, whose header is much like GSOD's."""
    if {"REPORT_TYPE", "STATION", "DATE"} <= sheet.columns.keys():
        raise InputError(
            f"{sheet.name} holds NOAA's hourly reports (ISD or LCD), not a daily summary. "
            "Fetch the station's GSOD or GHCN-Daily file, or make a plain table of it."
        )


def is_history(sheet: Sheet) -> bool:
    """Whether a list of stations is `isd-history.csv`."""
    return {"USAF", "WBAN"} <= sheet.columns.keys()


def read_history(sheet: Sheet) -> StationFile:
    """`isd-history.csv`. A station's id is its USAF and WBAN numbers, joined."""
    cells = sheet.rows()
    usaf, wban = (cells.labels(sheet.columns[title]) for title in ("USAF", "WBAN"))
    pairs = zip(usaf[0].tolist(), wban[0].tolist(), strict=True)
    labels = [usaf[1][i].zfill(6) + wban[1][j].zfill(5) for i, j in pairs]
    whole = [re.fullmatch("[0-9A-Z]{6}[0-9]{5}", label) is not None for label in labels]
    cells.require(np.array(whole), sheet.columns["USAF"], "USAF and WBAN numbers")
    sites = sites_in_rows(sheet, cells, np.arange(len(cells)), labels)
    return StationFile(sheet.name, "station list", sites=_without_null_island(sites))


def read_history_text(name: str, data: bytes, header: re.Match[bytes]) -> StationFile:
    """`isd-history.txt`, the fixed-width twin of the CSV."""
    sites: SiteFacts = {}
    first_line = data.count(b"\n", 0, header.end()) + 1
    for line, text in enumerate(data[header.end() :].decode().split("\n"), first_line):
        if not text.strip():
            continue
        if len(text.rstrip()) < 99:
            raise fault(name, line, "this is not a whole station entry. Fetch the file again.")
        spans = {
            "name": text[13:42],
            "lat": text[57:64],
            "lon": text[65:73],
            "elevation": text[74:81],
        }
        facts = {fact: span.strip() for fact, span in spans.items()}
        add_site(sites, text[:6] + text[7:12], facts, name, line)
    return StationFile(name, "station list", sites=_without_null_island(sites))


def _without_null_island(sites: SiteFacts) -> SiteFacts:
    """NOAA's history puts stations of unknown position at 0, 0, with a made-up elevation."""
    lon = sites.get("lon", {})
    for station in [s for s, lat in sites.get("lat", {}).items() if lat == 0 == lon.get(s)]:
        for field in POSITION:
            sites.get(field.name, {}).pop(station, None)
    return sites
