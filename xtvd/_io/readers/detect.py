"""Tell each file's format from its content, and hand it to its reader."""

import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby, islice
from pathlib import Path

from xtvd._errors import InputError
from xtvd._io.netcdf import errors_named, is_array_store, is_netcdf, open_bytes, open_store
from xtvd._io.placing import check_repeats
from xtvd._io.readers import (
    cf_timeseries,
    described,
    ecad,
    ghcn,
    ghcn_wide,
    gsod,
    isd,
    plain,
    station_list,
    wide,
)
from xtvd._io.readers.providers import NOT_OBSERVATIONS
from xtvd._io.records import ReadOptions, StationFile
from xtvd._io.sources import Source, contents
from xtvd._io.tables.headers import Sheet, find_sheet
from xtvd._io.tables.text import normalise

_JOINED_FILES = 16
_NETCDF_LOCK = threading.Lock()
"""Opening a file enters the NetCDF library outside xarray's locks, and it is not thread-safe."""


def read_batch(
    batch: list[Source], options: ReadOptions, skipped: list[str] | None
) -> Iterator[StationFile]:
    """Every file in `batch`. Given `skipped`, a bad file's error goes there instead of rising."""
    for kind, group in groupby(_files(batch, skipped), key=lambda file: _joinable(file[1])):
        while files := list(islice(group, _JOINED_FILES if kind else 1)):
            if len(files) > 1:
                # Read one by one, the files will show which of them is at fault, and where.
                with suppress(InputError):
                    yield _checked(gsod.read_joined(files, options))  # type: ignore[arg-type]
                    continue
            for name, content in files:
                with _skipping(skipped):
                    yield _checked(read_file(name, content, options))


def _files(batch: list[Source], skipped: list[str] | None) -> Iterator[tuple[str, bytes | Path]]:
    zips: dict[Path, zipfile.ZipFile] = {}
    try:
        for source in batch:
            if source.member is None and is_array_store(source.path):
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


def _checked(records: StationFile) -> StationFile:
    check_repeats(records)
    return records


def _read_cf(name: str, source: Path | bytes, options: ReadOptions) -> StationFile:
    with _NETCDF_LOCK, errors_named(name):
        ds = open_store(source) if isinstance(source, Path) else open_bytes(name, source)
        # Arrays that stay on disk reopen the file when they are read.
        with ds:
            records = cf_timeseries.read(name, ds, options)
    records.is_text = False
    return records


def read_file(name: str, data: bytes | Path, options: ReadOptions) -> StationFile:
    """One unpacked file, or a NetCDF file or Zarr store on disk."""
    if isinstance(data, Path) or is_netcdf(data):
        return _read_cf(name, data, options)
    if NOT_OBSERVATIONS.search(name):
        return StationFile(name, "table")
    text, guess = normalise(name, data)
    records = _read_text(name, text, options)
    if guess and not "".join([*records.ids, *records.sites.get("name", {}).values()]).isascii():
        records.notes.append(
            f"{name} is not UTF-8, and its encoding was taken to be {guess}. "
            "If station names look wrong, save it as UTF-8."
        )
    return records


def _read_text(name: str, text: bytes, options: ReadOptions) -> StationFile:
    if gsod.OP_START.match(text):
        return gsod.read_op(name, text, options)
    if ghcn.DLY_START.match(text):
        return ghcn.read_dly(name, text, options)
    if ghcn.LIST_START.match(text):
        # GHCN-Monthly's list starts alike.
        return described.read(name, text, options) or ghcn.read_list(name, text)
    if ghcn.NOTES_NAME.search(name):
        return StationFile(name, ghcn.SOURCE)
    if row := ghcn.first_long_row(text):
        return ghcn.read_long(name, text, row, options)
    if header := isd.TEXT_HEADER.search(text, 0, 4096):
        return isd.read_history_text(name, text, header)
    records = ecad.read(name, text, options) or described.read(name, text, options)
    return records or _read_table(find_sheet(name, text), options)


def _read_table(sheet: Sheet, options: ReadOptions) -> StationFile:
    isd.refuse_hourly_reports(sheet)
    if gsod.is_gsod(sheet):
        return gsod.read_csv(sheet, options)
    if ghcn.is_months(sheet):
        return ghcn.read_months(sheet, options)
    if ghcn.is_long(sheet):
        return ghcn.read_long_table(sheet, options)
    if ghcn_wide.is_wide(sheet):
        return ghcn_wide.read_wide(sheet, options)
    if ecad.is_series(sheet):
        return ecad.read_series(sheet, "\n".join(map(" ".join, sheet.above)), options)
    if wide.is_transposed(sheet):
        return wide.read_transposed(sheet, options)
    if station_list.is_list(sheet):
        return isd.read_history(sheet) if isd.is_history(sheet) else station_list.read(sheet)
    return plain.read(sheet, options)
