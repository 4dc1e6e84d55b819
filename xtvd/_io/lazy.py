"""Scan files in parallel, and make dask arrays whose chunks parse only the files they need."""

import uuid
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from xtvd._errors import InputError
from xtvd._io.placing import BlockAxes, place
from xtvd._io.readers.detect import read_batch
from xtvd._io.records import ReadOptions, StationFile
from xtvd._io.scanning import FileMetadata, scan
from xtvd._io.sources import Source

_BATCHES_AT_ONCE = 32

Scanned = tuple[FileMetadata, list[StationFile] | None]


def scan_all(
    batches: list[list[Source]], options: ReadOptions, skip_bad: bool
) -> Iterator[Scanned]:
    """Each batch's scan, in order. Waves of tasks let any scheduler show progress."""
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        wave = batches[start : start + _BATCHES_AT_ONCE]
        jobs = [partial(_scan_or_error, batch, options, skip_bad) for batch in wave]
        for result in dask.compute(*(dask.delayed(job, pure=False)() for job in jobs)):
            if isinstance(result, InputError):
                raise result
            yield result


def _scan_or_error(
    batch: list[Source], options: ReadOptions, skip_bad: bool
) -> Scanned | InputError:
    # Returned, not raised, so that the first bad file is named whichever task ends first, and so
    # that workers log no traceback.
    try:
        return scan(batch, options, skip_bad, keep=False)
    except InputError as error:
        return error


def lazy_arrays(
    batches: list[list[Source]],
    scanned: list[Scanned],
    whole: BlockAxes,
    dtypes: dict[str, np.dtype],
    chunks: Any,
    options: ReadOptions,
    skip_bad: bool,
) -> dict[str, da.Array]:
    """One dask array for each variable."""
    column_of = {label: j for j, label in enumerate(whole.ids)}
    parts = [i for i, (part, _) in enumerate(scanned) if part.ids]
    rows = {i: np.searchsorted(whole.time, scanned[i][0].time) for i in parts}
    columns = {i: np.array([column_of[label] for label in scanned[i][0].ids]) for i in parts}
    by_station = sum(map(len, columns.values())) / len(whole.ids) <= (
        sum(map(len, rows.values())) / len(whole.time)
    )
    sizes = _chunk_sizes(chunks, (len(whole.time), len(whole.ids)), by_station)
    row_edges, column_edges = (np.cumsum([0, *size]) for size in sizes)

    token = uuid.uuid4().hex
    reading: dict[Any, Any] = {}
    needs: dict[tuple[int, int], list[int]] = {}
    for i in parts:
        kept = scanned[i][1]
        job = partial(list, kept) if kept else partial(_parse, batches[i], options, skip_bad)
        reading[f"read-{token}", i] = (job,)
        for row in np.unique(np.searchsorted(row_edges, rows[i], side="right") - 1).tolist():
            for column in np.unique(
                np.searchsorted(column_edges, columns[i], side="right") - 1
            ).tolist():
                needs.setdefault((row, column), []).append(i)

    arrays = {}
    for name, dtype in dtypes.items():
        graph, label = dict(reading), f"open_stations-{name}-{token}"
        for row, column in np.ndindex(len(sizes[0]), len(sizes[1])):
            block = BlockAxes(
                whole.time[row_edges[row] : row_edges[row + 1]],
                whole.ids[column_edges[column] : column_edges[column + 1]],
            )
            sources = [i for i in needs.get((row, column), []) if name in scanned[i][0].dtypes]
            keys = [(f"read-{token}", i) for i in sources]
            graph[label, row, column] = (partial(_fill_block, block, name, dtype), *keys)
        arrays[name] = da.Array(graph, label, sizes, meta=np.empty((0, 0), dtype))
    return arrays


def _chunk_sizes(chunks: Any, shape: tuple[int, int], by_station: bool) -> Any:
    """Left to choose, cut the way the files are cut, so that each is needed by few chunks."""
    if isinstance(chunks, dict) and (unknown := chunks.keys() - {"time", "station"}):
        raise InputError(
            f"`chunks` names {unknown.pop()!r}, but the dimensions are time and station."
        )
    if chunks in ("auto", {}):
        chunks = (-1, "auto") if by_station else ("auto", -1)
    elif isinstance(chunks, dict):
        chunks = (chunks.get("time", -1), chunks.get("station", -1))
    try:
        sizes = normalize_chunks(chunks, shape, dtype=np.dtype(float))
        if min(map(min, sizes)) < 1:
            raise ValueError("a chunk is empty")
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"Cannot use chunks={chunks!r}. Give 'auto', or sizes such as {{'station': 100}}."
        ) from error
    return sizes


def _parse(batch: list[Source], options: ReadOptions, skip_bad: bool) -> list[StationFile]:
    return list(read_batch(batch, options, [] if skip_bad else None))


def _fill_block(
    block: BlockAxes, name: str, dtype: np.dtype, *batches: list[StationFile]
) -> np.ndarray:
    return place((records for batch in batches for records in batch), block, {name: dtype})[name]
