"""Open station files as one Dataset, and the inputs of the command line."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from xtvd._blocks.free_memory import require_memory
from xtvd._errors import InputError, notify
from xtvd._io.atomic import PathLike
from xtvd._io.netcdf import errors_named, is_array_store, open_store
from xtvd._io.paths import Paths, input_files
from xtvd._io.placing import BlockAxes, place
from xtvd._io.readers import ecad_lists
from xtvd._io.readers.cf_timeseries import is_plain_array
from xtvd._io.records import ReadOptions, SiteFacts, union
from xtvd._io.scanning import FileMetadata, check, scan, skeleton
from xtvd._io.sources import Source, batches, list_sources
from xtvd._io.typed import frames

Input: TypeAlias = PathLike | pd.DataFrame | pd.Series
Inputs: TypeAlias = Input | Iterable[Input]

_MOST_NOTICES = 10


def open_stations(
    paths: Inputs,
    chunks: Any = None,
    *,
    variables: str | Iterable[str] | None = None,
    stations: Inputs | None = None,
    dayfirst: bool | None = None,
    columns: str | None = None,
    skip_bad: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Read station files of any supported format as one (time, station) Dataset.

    Providers' formats, CF timeSeries NetCDF, and plain tables as text, Excel or Parquet are told
    apart by content. `docs/formats.md` describes each.

    Parameters
    ----------
    paths : path, DataFrame, Series, or list of them
        Files, globs, folders and archives. Station lists among them supply names and positions.
        A pandas table is read as the same table in CSV would be.
    chunks : dict, int or "auto", optional
        Make the variables dask arrays with these chunks, such as ``{"station": 100}``. The files
        are scanned once now, in parallel, and parsed again when values are needed.
    variables : str or list of str, optional
        Read only these. A single name also names the variable of a wide table.
    stations : path, DataFrame, or list of them, optional
        Station lists, which outrank the positions in the data files.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only when no date in a file shows it.
    columns : {"stations", "variables"}, optional
        What the columns are, in a plain table that has no column of stations: one variable at
        several stations, or several variables at one. By default their titles decide, with a
        notice where they leave doubt.
    skip_bad : bool
        Leave out files that cannot be read, with a notice, instead of raising.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal and for a long read.

    Returns
    -------
    xarray.Dataset
        With the sorted stamps that occur in the files, the providers' ids as `station`, and
        `lon`, `lat`, `elevation` and `name`. Units are metric, and unknown positions are NaN.

    Raises
    ------
    InputError
        Naming the file and line, or the station and time, and the cure.

    Examples
    --------
    >>> import pathlib, tempfile, xtvd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tas.csv")
    ...     _ = path.write_text("date;Oslo;Bergen\\n30.01.2024;-3,5;2\\n31.01.2024;;1,5\\n")
    ...     ds = xtvd.open_stations(path)
    >>> ds.tas.sel(station="Oslo").values
    array([-3.5,  nan])
    """
    options = _read_options(variables, dayfirst, columns)
    whole = FileMetadata()
    groups = batches(_sources(paths, skip_bad, whole.skipped))
    given: SiteFacts = {} if stations is None else _station_lists(stations)
    if chunks is None:
        results: Iterable[Any] = (scan(group, options, skip_bad, keep=True) for group in groups)
    else:
        from xtvd._io.lazy import lazy_arrays, scan_all

        results = scan_all(groups, options, skip_bad)
    scanned = []
    hidden = None if progress is None else not progress
    total, delay = sum(map(len, groups)), 0 if progress else 2
    with tqdm(total=total, desc="Reading", unit="file", disable=hidden, delay=delay) as bar:
        for group, result in zip(groups, results, strict=True):
            scanned.append(result)
            whole.add(result[0])
            bar.update(len(group))
    whole.time = union([whole.time, *(part.time for part, _ in scanned)])
    check(whole, options)

    axes = BlockAxes(whole.time, list(whole.ids))
    dtypes = _dtypes(whole, is_one_file=total == 1 and len(scanned[0][1] or []) == 1)
    arrays: dict[str, Any]
    if chunks is None:
        _check_memory(axes, dtypes)
        arrays = place((records for _, files in scanned for records in files), axes, dtypes)
    else:
        arrays = lazy_arrays(groups, scanned, axes, dtypes, chunks, options, skip_bad)
    whole.listed, given = ecad_lists.by_label(whole.sites, whole.listed, given)
    ds = skeleton(whole, axes.ids, given)
    data = {
        name: (("time", "station"), array, dict(whole.attrs[name]))
        for name, array in arrays.items()
    }
    ds = ds.assign(data)[[*data, *ds.data_vars]]
    _give_notices(whole, ds, has_list=bool(given or whole.listed))
    return ds


def open_input(paths: Paths, chunks: Any = None, **reader_options: Any) -> xr.Dataset:
    """What the command line works on.

    One NetCDF file or Zarr store that is already an array on time and space is opened as it is,
    with all its variables. Anything else goes through `open_stations`, with `reader_options`.
    """
    files = input_files(paths)
    if len(files) == 1 and is_array_store(files[0]) and reader_options.get("stations") is None:
        ds = open_store(files[0])
        with ds, errors_named(str(files[0])):
            if is_plain_array(ds):
                if chunks is not None:
                    return open_store(files[0], chunks)
                _check_fits(ds.nbytes, str(files[0]))
                return ds.load()
    return open_stations(files, chunks, **reader_options)


def _read_options(
    variables: str | Iterable[str] | None, dayfirst: bool | None, columns: str | None
) -> ReadOptions:
    if columns not in (None, "stations", "variables"):
        raise InputError(f'`columns` must be "stations", "variables" or None, not {columns!r}.')
    if dayfirst not in (None, True, False):
        raise InputError(f"`dayfirst` must be True, False or None, not {dayfirst!r}.")
    if variables is None:
        return ReadOptions(None, dayfirst, columns)
    names = tuple(variables) if isinstance(variables, Iterable) else ()
    names = (variables,) if isinstance(variables, str) else names
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"`variables` must be a name or a list of names, not {variables!r}.")
    return ReadOptions(names, dayfirst, columns)


def _files_and_tables(inputs: Inputs, called: str) -> tuple[list[Path], list[Source]]:
    """The files among `inputs`, and the pandas tables, which messages know as `called`."""
    if isinstance(inputs, xr.Dataset | xr.DataArray):
        raise InputError(
            "Expected paths or pandas tables. An xarray object needs no opening: use its `.tvd`."
        )
    items: list[Any] = [inputs]
    if isinstance(inputs, Iterable) and not isinstance(inputs, str | pd.DataFrame | pd.Series):
        items = list(inputs)
    tables = [item for item in items if isinstance(item, pd.DataFrame | pd.Series)]
    paths = [item for item in items if not isinstance(item, pd.DataFrame | pd.Series)]
    names = [f"{called} {n}" if len(tables) > 1 else called for n in range(1, len(tables) + 1)]
    return input_files(paths) if paths or not tables else [], [
        Source.in_memory(name, frames.as_text(name, table))
        for name, table in zip(names, tables, strict=True)
    ]


def _sources(paths: Inputs, skip_bad: bool, skipped: list[str]) -> list[Source]:
    files, tables = _files_and_tables(paths, "DataFrame")
    sources = []
    for path in files:
        try:
            sources += list_sources(path)
        except InputError as error:
            if not skip_bad:
                raise
            skipped.append(str(error))
    # Providers name files by station, so this brings a station's years together, in one chunk.
    return sorted(sources, key=lambda source: _natural(PurePath(source.name).name)) + tables


def _natural(name: str) -> tuple[str, str]:
    """A sort key under which station 9 comes before station 10."""
    return re.sub(r"^(\D*)(\d{1,4})(?!\d)", lambda m: m[1] + m[2].zfill(4), name), name


def _station_lists(paths: Inputs) -> SiteFacts:
    whole = FileMetadata()
    files, tables = _files_and_tables(paths, "`stations`")
    lists = {str(path): list_sources(path) for path in files} | {t.name: [t] for t in tables}
    for name, sources in lists.items():
        part, _ = scan(sources, ReadOptions(), skip_bad=False, keep=False)
        if not part.listed:
            raise InputError(
                f"{name} is not a list of stations. It needs the columns station, lat and lon, "
                "and no dates."
            )
        whole.add(part)
    return whole.listed


def _dtypes(whole: FileMetadata, is_one_file: bool) -> dict[str, np.dtype]:
    """Integers stay integers only where no cell can be left empty."""
    return {
        name: dtype if dtype.kind in "fO" or is_one_file else np.dtype(float)
        for name, dtype in whole.dtypes.items()
    }


def _check_memory(axes: BlockAxes, dtypes: dict[str, np.dtype]) -> None:
    steps, stations = len(axes.time), len(axes.ids)
    _check_fits(
        steps * stations * sum(dtype.itemsize for dtype in dtypes.values()),
        f"{steps:,} stamps at {stations:,} stations, for {', '.join(dtypes)},",
    )


def _check_fits(size: int, what: str) -> None:
    require_memory(
        what,
        1.25 * size,  # with the pieces that are being read
        "set `chunks` to read lazily, or choose fewer `variables`. If the stations report at "
        "different times, resample them to one step first",
    )


def _give_notices(whole: FileMetadata, ds: xr.Dataset, has_list: bool) -> None:
    for notices in ([f"Skipped a file. {why}" for why in whole.skipped], whole.notes):
        notices = list(dict.fromkeys(notices))
        for notice in notices[:_MOST_NOTICES]:
            notify(notice)
        if len(notices) > _MOST_NOTICES:
            notify(f"There are {len(notices) - _MOST_NOTICES} more notices like the last.")
    if whole.skipped:
        ds.attrs["skipped_files"] = "\n".join(whole.skipped)
    lost = ds["station"].values[np.isnan(ds["lat"].values + ds["lon"].values)]
    if has_list and len(lost):
        notify(
            f"The station list gives no position for {len(lost)} of {ds.sizes['station']} "
            f"stations, such as {', '.join(lost[:3])}. Their lon and lat are NaN."
        )
