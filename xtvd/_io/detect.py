"""Tell each file's format from its content, and hand it to its reader."""

import re
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path

from xtvd._errors import InputError
from xtvd._io import cf, ecad, ghcn, gsod, netcdf, plain, sites
from xtvd._io.headers import Sheet, find_sheet, sheet_at
from xtvd._io.records import Records, Request
from xtvd._io.sources import Source, contents
from xtvd._io.text import normalise

_NOAA_HEADER = re.compile(rb'"?STATION"?,')
_GHCN_NOTES = re.compile(r"(^|/)ghcnd-(countries|states|version)\.txt$")
_NETCDF_LOCK = threading.Lock()
"""Opening a file enters the NetCDF library outside xarray's locks, and it is not thread-safe."""


def read_batch(
    batch: list[Source], request: Request, skip_bad: bool
) -> Iterator[Records | InputError]:
    """Every file in `batch`. With `skip_bad`, an error stands in for a file instead of rising."""
    zips: dict[Path, zipfile.ZipFile] = {}
    try:
        for source in batch:
            try:
                if source.member is None and netcdf.is_array_store(source.path):
                    yield _read_cf(source.name, source.path, request)
                    continue
                for name, data in contents(source, zips):
                    try:
                        yield read_file(name, data, request)
                    except InputError as error:
                        if not skip_bad:
                            raise
                        yield error
            except InputError as error:
                if not skip_bad:
                    raise
                yield error
    finally:
        for archive in zips.values():
            archive.close()


def _read_cf(name: str, source: Path | bytes, request: Request) -> Records:
    with _NETCDF_LOCK, netcdf.errors_named(name):
        ds = (
            netcdf.open_store(source)
            if isinstance(source, Path)
            else netcdf.open_bytes(name, source)
        )
        # Arrays that stay on disk reopen the file when they are read.
        with ds:
            records = cf.read(name, ds, request)
    records.is_text = False
    return records


def read_file(name: str, data: bytes, request: Request) -> Records:
    """One unpacked file."""
    if netcdf.is_netcdf(data):
        return _read_cf(name, data, request)
    text, guess = normalise(name, data)
    records = _read_text(name, text, request)
    if guess and not "".join([*records.ids, *records.sites.get("name", {}).values()]).isascii():
        records.notes.append(
            f"{name} is not UTF-8, and its encoding was taken to be {guess}. "
            "If station names look wrong, save it as UTF-8."
        )
    return records


def _read_text(name: str, text: bytes, request: Request) -> Records:
    if gsod.OP_START.match(text):
        return gsod.read_op(name, text, request)
    if ghcn.DLY_START.match(text):
        return ghcn.read_dly(name, text, request)
    if sites.GHCN_LIST_START.match(text):
        return sites.read_ghcn_list(name, text)
    if _GHCN_NOTES.search(name):
        return Records(name, ghcn.SOURCE)
    # NOAA's own files come by the thousand, and are spared the search for a header.
    if _NOAA_HEADER.match(text) and gsod.is_gsod(sheet := sheet_at(name, text, 0)):
        return gsod.read_csv(sheet, request)
    row = ghcn.LONG_ROW.search(text, 0, 2048)
    if row and _is_ghcn_header(text[: row.start()]):
        return ghcn.read_long(name, text, row, request)
    if header := sites.ISD_TEXT_HEADER.search(text, 0, 4096):
        return sites.read_isd_text(name, text, header)
    return ecad.read(name, text, request) or _read_table(find_sheet(name, text), request)


def _is_ghcn_header(above: bytes) -> bool:
    """Whether GHCN rows have no header or NOAA's, as against that of a user's own table."""
    lines = above.upper().split(b"\n")
    titles = re.split(rb"[,;\t]", lines[-2]) if len(lines) > 1 else []
    return len(titles) < 7 or any(b"FLAG" in title for title in titles[4:7])


def _read_table(sheet: Sheet, request: Request) -> Records:
    if {"REPORT_TYPE", "STATION", "DATE"} <= sheet.columns.keys():
        raise InputError(
            f"{sheet.name} holds NOAA's hourly reports (ISD or LCD), not a daily summary. "
            "Fetch the station's GSOD or GHCN-Daily file, or make a plain table of it."
        )
    if gsod.is_gsod(sheet):
        return gsod.read_csv(sheet, request)
    if ghcn.is_months(sheet):
        return ghcn.read_months(sheet, request)
    if ghcn.is_long(sheet):
        return ghcn.read_long_table(sheet, request)
    if ghcn.is_wide(sheet):
        return ghcn.read_wide(sheet, request)
    if ecad.is_series(sheet):
        return ecad.read_series(sheet, "\n".join(map(" ".join, sheet.above)), request)
    if sites.is_list(sheet) and not plain.is_transposed(sheet):
        return sites.read_list(sheet)
    return plain.read(sheet, request)
