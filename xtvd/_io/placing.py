"""Put observations into a (time, station) array, merging those that repeat."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xtvd._errors import InputError
from xtvd._io.records import Grid, Rows, StationFile, spell_time

_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class BlockAxes:
    """The axes of a (T, S) block of the Dataset: T consecutive stamps, and S stations' ids."""

    time: np.ndarray
    ids: list[str]


def place(
    files: Iterable[StationFile], block: BlockAxes, dtypes: dict[str, np.dtype]
) -> dict[str, np.ndarray]:
    """The part of each variable that lies in `block`."""
    files = list(files)
    shape = (len(block.time), len(block.ids))
    arrays = {
        name: np.full(shape, None if dtype.kind == "O" else np.nan, _with_gaps(dtype))
        for name, dtype in dtypes.items()
    }
    column_of = {label: j for j, label in enumerate(block.ids)}
    for records in files:
        for cell, columns in _cells(records, block, column_of, dtypes):
            # Repeats within a table are rare, and cost a second look only where they exist.
            may_repeat = not (np.diff(cell) > 0).all() and not np.diff(np.sort(cell)).all()
            for name, values in columns:
                clash = _merge(arrays[name].reshape(-1), cell, values, may_repeat)
                if clash is not None:
                    raise _conflict(files, records, block, name, *clash)
    for name, dtype in dtypes.items():
        if dtype.kind == "O":
            arrays[name][pd.isna(arrays[name])] = ""
    return {name: array.astype(dtypes[name], copy=False) for name, array in arrays.items()}


def _with_gaps(dtype: np.dtype) -> np.dtype:
    return dtype if dtype.kind in "fO" else np.dtype(float)


def _cells(
    records: StationFile, block: BlockAxes, column_of: dict[str, int], names: Iterable[str]
) -> Iterator[tuple[np.ndarray, list[tuple[str, np.ndarray]]]]:
    """Flat positions in the block, with each variable's values there."""
    columns = np.array([column_of.get(label, -1) for label in records.ids], dtype=np.intp)
    width = len(block.ids)
    for table in records.tables:
        present = [name for name in names if name in table.columns]
        if not present:
            continue
        column = columns[table.station]
        in_time = (table.time >= block.time[0]) & (table.time <= block.time[-1])
        if isinstance(table, Rows):
            inside = in_time & (column >= 0)
            keep = slice(None) if inside.all() else inside
            cell = np.searchsorted(block.time, table.time[keep]) * width + column[keep]
            yield cell, [(name, table.columns[name][keep]) for name in present]
            continue
        steps, places = np.flatnonzero(in_time), np.flatnonzero(column >= 0)
        slab = max(1, _CELLS_AT_ONCE // max(1, len(places)))
        for start in range(0, len(steps) if len(places) else 0, slab):
            rows = steps[start : start + slab]
            cell = np.searchsorted(block.time, table.time[rows])[:, None] * width + column[places]
            key = (_as_slice(rows), _as_slice(places))
            yield (
                cell.ravel(),
                [(name, table.columns[name][key].values.ravel()) for name in present],
            )


def _as_slice(index: np.ndarray) -> slice | np.ndarray:
    """NetCDF reads a run of cells at once, but a list of them one by one."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] + 1 == len(index) else index


def _known(values: np.ndarray) -> np.ndarray:
    return values == values if values.dtype != object else ~pd.isna(values)


def _differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.dtype == object:
        return (a != b) & _known(a)
    # The same reading may have been through float32 in one file and not in another.
    with np.errstate(invalid="ignore"):
        return np.abs(a - b) > 2e-7 * np.abs(a)


def _merge(
    flat: np.ndarray, cell: np.ndarray, values: np.ndarray, may_repeat: bool
) -> tuple[int, object, object] | None:
    """Write `values`, and return the first cell that is given two, with both."""
    known = _known(values)
    if not known.all():
        cell, values = cell[known], values[known]
    other = flat[cell]
    flat[cell] = values
    clash = _differ(other, values) if _known(other).any() else np.zeros(1, dtype=bool)
    if may_repeat and not clash.any():
        other = flat[cell]
        clash = _differ(other, values)
    if not clash.any():
        return None
    at = int(np.argmax(clash))
    return int(cell[at]), other[at], values[at]


def _conflict(
    files: list[StationFile],
    records: StationFile,
    block: BlockAxes,
    name: str,
    cell: int,
    a: object,
    b: object,
) -> InputError:
    time, station = block.time[cell // len(block.ids)], block.ids[cell % len(block.ids)]
    holders = [holder for file in files for holder in file.files_with(time, station, name)]
    both = " and ".join(
        f"{v:.7g}" if isinstance(v, float | np.floating) else repr(v) for v in (a, b)
    )
    return InputError(
        f"Station {station} has two different values of {name} at "
        f"{spell_time(time, records.calendar)}: {both}, in {' and '.join(holders[:2])}. "
        "Keep one of them. If the clock repeats when summer time ends, give the times in UTC."
    )


def check_repeats(records: StationFile) -> None:
    """Raise now if one file contradicts itself, rather than when a lazy array is computed."""
    for table in records.tables:
        if isinstance(table, Grid):
            stamps, counts = np.unique(table.time, return_counts=True)
            for stamp in stamps[counts > 1][:100]:
                _place_one(records, table, stamp, records.ids)
            continue
        step, move = np.diff(table.time), np.diff(table.station)
        if ((move > 0) | ((move == 0) & (step > 0))).all():
            continue
        order = np.lexsort((table.time, table.station))
        same = (np.diff(table.time[order]) == 0) & (np.diff(table.station[order]) == 0)
        first, second = order[:-1][same], order[1:][same]
        for values in table.columns.values():
            a, b = values[first], values[second]
            clash = _differ(a if a.dtype == object else a.astype(float), b) & _known(b)
            for row in first[clash][:1]:
                _place_one(records, table, table.time[row], [records.ids[table.station[row]]])


def _place_one(records: StationFile, table: Rows | Grid, stamp: int, ids: list[str]) -> None:
    dtypes = {name: _with_gaps(column.dtype) for name, column in table.columns.items()}
    place([records], BlockAxes(np.array([stamp]), list(dict.fromkeys(ids))), dtypes)
