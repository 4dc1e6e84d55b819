"""What every reader returns: the observations of one file, not yet on a common axis."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.time import EPOCH
from xtvd._io.tables.text import slug

SiteFacts = dict[str, dict[str, Any]]
"""Facts about stations, as `sites["lat"][station_id]`."""


@dataclass(frozen=True)
class ReadOptions:
    """The options of `open_stations` that a reader needs."""

    variables: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    columns: str | None = None
    """What a plain table's columns are, if the user has said: "stations" or "variables"."""

    def wants(self, name: str, by_default: bool = True) -> bool:
        if self.variables is None:
            return by_default
        return slug(name) in map(slug, self.variables)


@dataclass
class Rows:
    """Observations in long form: a row for each station and time, in any order.

    Every array has the shape (rows,). `station` indexes `StationFile.ids`, `time` is in
    microseconds since 1970, and `columns` holds the values of each variable.
    """

    station: np.ndarray
    time: np.ndarray
    columns: dict[str, np.ndarray]
    file: np.ndarray | None = None
    """Where several files were read as one, the name of each row's."""


@dataclass
class Grid:
    """Observations in wide form: T times, shared by S stations.

    `station`, of shape (S,), indexes `StationFile.ids`, and `time`, (T,), is in microseconds since
    1970. `columns` holds a (T, S) array for each variable, which may still be on disk.
    """

    station: np.ndarray
    time: np.ndarray
    columns: dict[str, xr.Variable]


@dataclass(frozen=True, eq=False)
class TimeBounds:
    """The time that each stamp stands for, from the variable `name` with the dimension `dim`.

    Each of the (rows, 3) `rows` is a stamp, a start and an end, in microseconds since 1970.
    """

    name: Hashable
    dim: Hashable
    rows: np.ndarray


@dataclass(frozen=True, eq=False)
class GridMapping:
    """A variable's `grid_mapping` attribute, and the variables that it names."""

    attribute: str
    variables: dict[Hashable, xr.Variable]


@dataclass
class StationFile:
    """What a reader found in one file: its stations, their observations, and the metadata.

    `name` is the file's, for messages, and `source` is the provider. `ids` are the stations that
    `tables` refer to. A list of stations has only `sites`, their names and positions.
    """

    name: str
    source: str
    ids: list[str] = field(default_factory=list)
    tables: list[Rows | Grid] = field(default_factory=list)
    sites: SiteFacts = field(default_factory=dict)
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The attributes of each variable and each site fact."""
    global_attrs: dict[str, Any] = field(default_factory=dict)
    bounds: TimeBounds | None = None
    mappings: dict[str, GridMapping] = field(default_factory=dict)
    """The grid mapping of each variable that has one."""
    offered: list[str] = field(default_factory=list)
    """Every variable in the file, wanted or not."""
    calendar: str = ""
    """A cftime calendar, or empty for NumPy's."""
    daily: bool = False
    """Whether the format is daily by definition, however few days the file has."""
    is_text: bool = True
    notes: list[str] = field(default_factory=list)
    """Notices travel with the result, since a warning on a dask worker reaches nobody."""

    def files_with(
        self, time: int, station: str | None = None, variable: str | None = None
    ) -> list[str]:
        """The names of the files that have such a row, for a message."""
        if station is not None and station not in self.ids:
            return []
        names = []
        for table in self.tables:
            if variable is not None and variable not in table.columns:
                continue
            found = table.time == time
            if isinstance(table, Rows) and station is not None:
                found &= np.array([label == station for label in self.ids])[table.station]
            if isinstance(table, Rows) and table.file is not None:
                names += table.file[found].tolist()
            elif found.any():
                names.append(self.name)
        return list(dict.fromkeys(names))


def union(stamps: list[np.ndarray]) -> np.ndarray:
    """The sorted distinct stamps. Merging sorted runs is many times faster than `np.unique`."""
    merged = np.sort(np.concatenate(stamps), kind="stable")
    return merged[np.concatenate([[True], merged[1:] != merged[:-1]])[: len(merged)]]


def to_dates(time: np.ndarray, calendar: str) -> np.ndarray:
    """Counted microseconds as datetime64, or as cftime dates."""
    if calendar:
        import cftime

        return np.asarray(cftime.num2date(time, EPOCH, calendar))
    fits_nanoseconds = time.size == 0 or np.abs(time).max() < np.iinfo(np.int64).max // 1000
    return time.astype("M8[us]").astype("M8[ns]" if fits_nanoseconds else "M8[us]")


def spell_time(time: int, calendar: str = "") -> str:
    """One stamp as a message shows it."""
    text = str(to_dates(np.array([time], dtype=np.int64), calendar)[0])
    return text.replace("T", " ").partition(".")[0].removesuffix(" 00:00:00")
