"""Tell each file's format from its content, and hand it to its reader."""

import re
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby, islice
from pathlib import Path

from xtvd._errors import InputError
from xtvd._io import cf, ecad, ghcn, gsod, netcdf, plain, sites
from xtvd._io.headers import Sheet, find_sheet
from xtvd._io.placing import check_repeats
from xtvd._io.records import Records, Request
from xtvd._io.sources import Source, contents
from xtvd._io.text import normalise

_JOINED_FILES = 16
_GHCN_NOTES = re.compile(r"(^|/)ghcnd-(countries|states|version)\.txt$")
_NETCDF_LOCK = threading.Lock()
"""Opening a file enters the NetCDF library outside xarray's locks, and it is not thread-safe."""


def read_batch(
    batch: list[Source], request: Request, skipped: list[str] | None
) -> Iterator[Records]:
    """Every file in `batch`. Given `skipped`, a bad file's error goes there instead of rising."""
    for kind, group in groupby(_files(batch, skipped), key=lambda file: _joinable(file[1])):
        while files := list(islice(group, _JOINED_FILES if kind else 1)):
            if len(files) > 1:
                # Read one by one, the files will show which of them is at fault, and where.
                with suppress(InputError):
                    yield _checked(gsod.read_joined(files, request))  # type: ignore[arg-type]
                    continue
            for name, content in files:
                with _skipping(skipped):
                    yield _checked(read_file(name, content, request))


def _files(batch: list[Source], skipped: list[str] | None) -> Iterator[tuple[str, bytes | Path]]:
    zips: dict[Path, zipfile.ZipFile] = {}
    try:
        for source in batch:
            if source.member is None and netcdf.is_array_store(source.path):
                yield source.name, source.path
                continue
            with _skipping(skipped):
                yield from contents(source, zips)
    finally:
        for archive in zips.values():
            archive.close()


@contextmanager
def _skipping(skipped: list[str] | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if skipped is None:
            raise
        skipped.append(str(error))


def _joinable(content: bytes | Path) -> bytes | None:
    return None if isinstance(content, Path) else gsod.tidy_header(content)


def _checked(records: Records) -> Records:
    check_repeats(records)
    return records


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


def read_file(name: str, data: bytes | Path, request: Request) -> Records:
    """One unpacked file, or a NetCDF file or Zarr store on disk."""
    if isinstance(data, Path) or netcdf.is_netcdf(data):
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
    if row := ghcn.first_long_row(text):
        return ghcn.read_long(name, text, row, request)
    if header := sites.ISD_TEXT_HEADER.search(text, 0, 4096):
        return sites.read_isd_text(name, text, header)
    return ecad.read(name, text, request) or _read_table(find_sheet(name, text), request)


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
