"""What a batch of files holds, and the axes and metadata of all the batches together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.output import CONVENTIONS
from xtvd._cf.stations import FACTS, ID
from xtvd._cf.time import DAY
from xtvd._cf.units import metric
from xtvd._errors import InputError
from xtvd._io.links import Links, with_grid_mappings, with_time_bounds
from xtvd._io.readers.detect import read_batch
from xtvd._io.records import (
    Grid,
    ReadOptions,
    SiteFacts,
    StationFile,
    spell_time,
    to_dates,
    union,
)
from xtvd._io.sources import Source
from xtvd._io.tables.text import slug

_YEAR = 365.25 * DAY
_ABOUT_ONE_FILE = ("time_coverage", "geospatial", "cdm_", "subsetVariables", "Conventions")


@dataclass
class FileMetadata:
    """All that some files say apart from their values: stamps, stations, variables and attributes.

    It is enough to lay out the Dataset, and to refuse files that do not belong together. `time`, of
    shape (T,), holds the distinct stamps in microseconds since 1970. `calendars`, `steps`, `ends`
    and each variable's `units` lead to the first file that has them, for messages. `sites` comes
    from the data files and `listed` from station lists. A dict of None is an ordered set.
    """

    time: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    ids: dict[str, None] = field(default_factory=dict)
    dtypes: dict[str, np.dtype] = field(default_factory=dict)
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    units: dict[str, dict[str, str]] = field(default_factory=dict)
    calendars: dict[str, str] = field(default_factory=dict)
    steps: dict[str, str] = field(default_factory=dict)
    ends: dict[int, str] = field(default_factory=dict)
    """The first and last stamps of each file."""
    sites: SiteFacts = field(default_factory=dict)
    listed: SiteFacts = field(default_factory=dict)
    offered: dict[str, None] = field(default_factory=dict)
    sources: dict[str, None] = field(default_factory=dict)
    global_attrs: dict[str, Any] | None = None
    links: Links = field(default_factory=Links)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def add(self, other: "FileMetadata") -> None:
        """Take in all but the stamps, which are cheaper to join once at the end."""
        for name in ("ids", "calendars", "steps", "ends", "offered", "sources", "attrs"):
            mine = getattr(self, name)
            mine.update({k: v for k, v in getattr(other, name).items() if k not in mine})
        for name, units in other.units.items():
            self.units[name] = units | self.units.get(name, {})
        for name, dtype in other.dtypes.items():
            self.dtypes[name] = np.promote_types(self.dtypes.get(name, dtype), dtype)
        for mine, theirs in ((self.sites, other.sites), (self.listed, other.listed)):
            for fact, values in theirs.items():
                mine.setdefault(fact, {}).update(values)
        if other.global_attrs is not None:
            known = other.global_attrs if self.global_attrs is None else self.global_attrs
            self.global_attrs = {
                key: value
                for key, value in other.global_attrs.items()
                if key in known and np.array_equal(known[key], value)
            }
        self.links.add(other.links)
        self.notes += other.notes
        self.skipped += other.skipped


def scan(
    batch: list[Source], options: ReadOptions, skip_bad: bool, keep: bool
) -> tuple[FileMetadata, list[StationFile] | None]:
    """Read a batch. Its records come back too with `keep`, or if they are not from text."""
    whole = FileMetadata()
    files = list(read_batch(batch, options, whole.skipped if skip_bad else None))
    parts = [_scan_file(records) for records in files]
    for part in parts:
        whole.add(part)
    whole.time = union([whole.time, *(part.time for part in parts)])
    return whole, files if keep or not all(records.is_text for records in files) else None


def _scan_file(records: StationFile) -> FileMetadata:
    name = records.name
    result = FileMetadata(offered=dict.fromkeys(records.offered), notes=records.notes)
    tables = [table for table in records.tables if table.columns and len(table.time)]
    if not records.ids:
        result.listed = records.sites
    if not tables:
        return result
    result.time = union([table.time for table in tables])
    # A text file may name stations only for variables that were not asked for.
    used = np.full(len(records.ids), not records.is_text)
    for table in tables:
        used[table.station] = True
        for key, column in table.columns.items():
            # Only a full grid of integers leaves no cell empty.
            is_whole = column.dtype.kind in "fO" or isinstance(table, Grid)
            result.dtypes[key] = column.dtype if is_whole else np.dtype(float)
            if units := records.attrs[key].get("units"):
                result.units[key] = {_spelled(str(units)): name}
    result.ids = dict.fromkeys(label for label, flag in zip(records.ids, used, strict=True) if flag)
    result.attrs, result.sites, result.global_attrs = (
        records.attrs,
        records.sites,
        records.global_attrs,
    )
    result.links = Links.of(records, list(result.dtypes))
    result.calendars, result.sources = {records.calendar: name}, {records.source: None}
    result.ends = {int(stamp): records.files_with(stamp)[0] for stamp in result.time[[0, -1]]}
    if step := "daily" if records.daily else _step(result.time):
        result.steps = {step: name}
    return result


def _spelled(units: str) -> str:
    return known[0] if (known := metric(units)) else units


def _step(time: np.ndarray) -> str | None:
    """The kind of step, where there are enough stamps to be sure of it."""
    if len(time) < 6:
        return None
    steps = np.diff(time) / DAY
    usual = np.median(steps)
    if steps.min() >= 28 and usual <= 31:
        return "monthly"
    return "sub-daily" if usual < 0.9 else "daily" if usual < 1.1 else None


def check(whole: FileMetadata, options: ReadOptions) -> None:
    """Refuse files that do not belong on one axis."""
    offered = set(map(slug, whole.offered))
    absent = [name for name in options.variables or () if slug(name) not in offered]
    if absent and offered:
        raise InputError(
            f"No file has the variable {absent[0]!r}. Choose from: {', '.join(whole.offered)}."
        )
    if not whole.ids:
        if whole.skipped:
            raise InputError(f"No file with observations could be read. {whole.skipped[0]}")
        if whole.offered and whole.notes:
            raise InputError(f"{whole.notes[0]} There are no observations; fetch it again.")
        if whole.offered and options.variables is None:
            raise InputError(
                f"The files hold only {', '.join(whole.offered)}. Name them in `variables`."
            )
        what = "only a list of stations" if whole.listed else "no observations"
        raise InputError(f"The input holds {what}. Give the files of observations too.")
    mixtures = [
        (
            {k or "standard": v for k, v in whole.calendars.items()},
            "has the {} calendar",
            "Convert one",
        ),
        (whole.steps, "is {}", "Open them apart, or resample one"),
        *((units, f"gives {name} in {{}}", "Convert one") for name, units in whole.units.items()),
    ]
    for kinds, phrase, cure in mixtures:
        if len(kinds) > 1:
            both = [f"{file} {phrase.replace('{}', kind)}" for kind, file in kinds.items()]
            raise InputError(f"{both[0]}, but {both[1]}. {cure}.")
    _refuse_strays(whole)
    _note_namesakes(whole)


def _note_namesakes(whole: FileMetadata) -> None:
    """Labels that differ only in case may be one station, but codes such as a1 and A1 may not."""
    spellings: dict[str, list[str]] = {}
    for label in whole.ids:
        spellings.setdefault(label.casefold(), []).append(label)
    whole.notes += [
        f"The labels {' and '.join(labels)} differ only in case, and are read as different "
        "stations. If they are one, spell them alike."
        for labels in spellings.values()
        if len(labels) > 1
    ]


def _refuse_strays(whole: FileMetadata) -> None:
    """A mistyped year would have every step in between inserted and filled."""
    time = whole.time
    for count in (1, 2, 3):
        for stray, rest in ((time[:count], time[count:]), (time[: -count - 1 : -1], time[:-count])):
            if len(rest) < max(3, 4 * count):
                continue
            gap = max(rest[0] - stray[-1], stray[-1] - rest[-1])
            if gap > max(50 * _YEAR, rest[-1] - rest[0], 500 * np.median(np.diff(rest))):
                stamp, first, last = (
                    spell_time(t, calendar(whole)) for t in (stray[0], *rest[[0, -1]])
                )
                raise InputError(
                    f"{whole.ends[int(stray[0])]} has the stamp {stamp}, {gap / _YEAR:.0f} years "
                    f"from the others ({first} to {last}). Correct or remove that row."
                )


def calendar(whole: FileMetadata) -> str:
    """The calendar of all the files."""
    return max(whole.calendars)


def skeleton(whole: FileMetadata, ids: list[str], given: SiteFacts) -> xr.Dataset:
    """The coordinates and attributes. A list that was `given` outranks the files' own word."""
    layers = [_look_up(whole.listed, ids), whole.sites, _look_up(given, ids)]
    id_attrs = {"cf_role": "timeseries_id", **ID.attrs}
    coords: dict[str, Any] = {
        "time": ("time", to_dates(whole.time, calendar(whole)), {"standard_name": "time"}),
        "station": ("station", np.array(ids, dtype=object), id_attrs),
    }
    static = {}
    for fact in {**FACTS, **whole.sites}:
        known = {label: value for layer in layers for label, value in layer.get(fact, {}).items()}
        is_text = fact == "name" or any(isinstance(value, str) for value in known.values())
        if is_text:
            blank = [label if fact == "name" else "" for label in ids]
            values = np.array(
                [str(known.get(i) or b) for i, b in zip(ids, blank, strict=True)], dtype=object
            )
        else:
            values = np.array([known.get(label, np.nan) for label in ids])
        if fact in FACTS:
            coords[fact] = (
                "station",
                values if is_text else values.astype(float),
                FACTS[fact].attrs,
            )
        elif fact not in whole.dtypes:
            static[fact] = ("station", values, dict(whole.attrs.get(fact, {})))
    kept = {
        k: v for k, v in (whole.global_attrs or {}).items() if not k.startswith(_ABOUT_ONE_FILE)
    }
    attrs = {"source": "; ".join(whole.sources), **kept}
    attrs |= {"Conventions": CONVENTIONS, "featureType": "timeSeries"}
    ds = with_grid_mappings(xr.Dataset(static, coords, attrs), whole.links, whole.attrs)
    return with_time_bounds(ds, whole.links, whole.time, calendar(whole))


def _look_up(sites: SiteFacts, ids: list[str]) -> SiteFacts:
    """What a list says of `ids`, which may be its names, or differ in case, dashes or zeros."""
    listed = {station for facts in sites.values() for station in facts}
    match = {label: label for label in ids if label in listed}
    if len(match) < len(ids):
        loose: dict[str, set[str]] = {}
        for station in listed - match.keys():
            for label in (station, sites.get("name", {}).get(station, station)):
                loose.setdefault(_loosely(label), set()).add(station)
        for label in ids:
            if label not in match and len(found := loose.get(_loosely(label), set())) == 1:
                match[label] = next(iter(found))
    return {
        fact: {label: values[station] for label, station in match.items() if station in values}
        for fact, values in sites.items()
    }


def _loosely(label: str) -> str:
    return label.casefold().replace("-", "").replace(" ", "").lstrip("0")
