"""Time bounds and grid mappings, which are kept where all the files agree on them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xtvd._cf.time import TIME_UNITS
from xtvd._errors import notify
from xtvd._io.records import GridMapping, StationFile, TimeBounds, to_dates


@dataclass
class Links:
    """The differing accounts that files give. None stands for a file that gives none."""

    bounds: list[TimeBounds | None] = field(default_factory=list)
    mappings: dict[str, list[GridMapping | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, records: StationFile, names: list[str]) -> "Links":
        """Those of one file, which holds the variables `names`."""
        return cls([records.bounds], {name: [records.mappings.get(name)] for name in names})

    def add(self, other: "Links") -> None:
        """Take in those of more files."""
        for bounds in other.bounds:
            if not self.bounds or not _same_bounds(self.bounds[-1], bounds):
                self.bounds.append(bounds)
        for name, mappings in other.mappings.items():
            mine = self.mappings.setdefault(name, [])
            mine += [new for new in mappings if not any(_same_mapping(new, old) for old in mine)]


def _same_bounds(a: TimeBounds | None, b: TimeBounds | None) -> bool:
    return a is b if a is None or b is None else np.array_equal(a.rows, b.rows)


def _same_mapping(a: GridMapping | None, b: GridMapping | None) -> bool:
    if a is None or b is None:
        return a is b
    mine, theirs = list(a.variables.values()), list(b.variables.values())
    return len(mine) == len(theirs) and all(map(xr.Variable.identical, mine, theirs))


def with_time_bounds(ds: xr.Dataset, links: Links, time: np.ndarray, calendar: str) -> xr.Dataset:
    """`ds` with the bounds of its stamps, which are `time` in microseconds since 1970."""
    given = [bounds for bounds in links.bounds if bounds is not None]
    if not given:
        return ds
    rows = np.unique(np.concatenate([bounds.rows for bounds in given]), axis=0)
    if len(given) < len(links.bounds) or not np.array_equal(rows[:, 0], time):
        notify(
            "The time bounds are left out, since some observations have none, or have other "
            "bounds than the rest at their stamp. Check that all cover the same hours."
        )
        return ds
    name, dim = given[0].name, given[0].dim
    ds = ds.assign({name: (("time", dim), to_dates(rows[:, 1:], calendar))})
    # xarray writes a time and its bounds in the same units only if it is told which.
    unit = next((u for u, n in TIME_UNITS.items() if not (rows % n).any()), "microsecond")
    ds["time"].attrs["bounds"] = name
    ds["time"].encoding["units"] = f"{unit}s since 1970-01-01"
    return ds


def with_grid_mappings(
    ds: xr.Dataset, links: Links, attrs: dict[str, dict[str, Any]]
) -> xr.Dataset:
    """`ds` with the grid mappings, which are named in the `attrs` of their variables."""
    kept: dict[Hashable, xr.Variable] = {}
    for name, (mapping, *others) in links.mappings.items():
        variables = mapping.variables if mapping else {}
        if others or any(not kept.get(key, v).identical(v) for key, v in variables.items()):
            notify(
                f"The grid mapping of {name} is left out, since the files do not agree on it. "
                "Check that their positions have the same datum."
            )
        elif mapping:
            kept |= variables
            attrs[name] = attrs[name] | {"grid_mapping": mapping.attribute}
    return ds.assign(kept)
