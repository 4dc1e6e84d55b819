"""Name stations and grid cells, and find them again. A site is a flat index over the space dims."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xtvd._cf.stations import NAME, label_text, label_variables
from xtvd._errors import InputError
from xtvd._labels import find_positions

Floats = NDArray[np.float64]

_LONGEST = 24  # letters of a name inside a picture


class SiteIndex:
    """Names and finds the M stations or grid cells of `ds`, numbered in C order over `space`."""

    def __init__(self, ds: xr.Dataset, space: Sequence[Hashable]) -> None:
        self.ds, self.space = ds, tuple(space)
        self.shape = tuple(ds.sizes[dim] for dim in space)
        self.size = int(np.prod(self.shape))

    @property
    def noun(self) -> str:
        return "grid cell" if len(self.space) > 1 else "station"

    def indexers(self, site: int) -> dict[Hashable, int]:
        return dict(zip(self.space, map(int, np.unravel_index(site, self.shape)), strict=True))

    def spread(self, data: xr.DataArray) -> NDArray[Any]:
        """`data` at every site, in the shape of the space dimensions."""
        return data.variable.set_dims(dict(zip(self.space, self.shape, strict=True))).values

    def positions(self) -> tuple[Floats, Floats] | None:
        """Longitude and latitude, in the shape of the space dimensions."""
        lon, lat, _ = find_positions(self.ds)
        if lon is None or lat is None or not {*lon.dims, *lat.dims} <= set(self.space):
            return None
        lons, lats = self.spread(lon).astype(float), self.spread(lat).astype(float)
        known = np.isfinite(lons + lats)
        if not known.any():
            return None
        return np.where(known, lons, np.nan), np.where(known, lats, np.nan)

    def names(self, sites: Iterable[int], full: bool = True) -> list[str]:
        """Each site's identifier, with its name if `full`; for a grid, its coordinates."""
        if len(self.space) > 1:
            return [self._cell_name(site) for site in sites]
        columns = self._label_columns()[: 2 if full else 1]
        rows = [[_text(column[site]) for column in columns] for site in sites]
        rows = [list(dict.fromkeys(filter(None, row))) for row in rows]
        return [f"{row[1]} ({row[0]})" if len(row) == 2 else "".join(row) for row in rows]

    def short_names(self, sites: Iterable[int]) -> list[str]:
        """Each station's name, or its identifier if the name is missing or shared; cut to fit."""
        ids, *others = self._label_columns()
        names = [_text(label) for label in (others or [ids])[0]]
        counts = Counter(names)
        found = (names[i] if names[i] and counts[names[i]] == 1 else _text(ids[i]) for i in sites)
        return [name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…" for name in found]

    def find(self, station: Any) -> int:
        """The site with this identifier or name, or the nearest to a mapping of coordinates."""
        if isinstance(station, Mapping):
            return self._nearest(station)
        if station is None and self.size == 1:
            return 0
        if len(self.space) > 1:
            example = ", ".join(f"{str(dim)!r}: ..." for dim in self.space)
            raise InputError(f"Choose a grid cell by its coordinates: station={{{example}}}.")
        wanted = _text(station).casefold()
        # NOAA writes one identifier both with a dash and without.
        for text, column in product([wanted, wanted.replace("-", "")], self._label_columns()):
            found = [i for i, label in enumerate(column) if _text(label).casefold() == text]
            exact = [i for i in found if column[i] == station] or found
            if len(exact) == 1:
                return exact[0]
            if exact:
                choices = ", ".join(self.names(exact[:5], full=False))
                raise InputError(f"Several stations are called {station!r}. Choose from {choices}.")
        names = self.names(range(self.size))
        similar = [name for name in names if wanted in name.casefold()] or names
        cause = "Give a station" if station is None else f"There is no station {station!r}"
        raise InputError(f"{cause}. Use an identifier or a name, as in {', '.join(similar[:3])}.")

    def _label_columns(self) -> list[NDArray[Any]]:
        """What identifies a station, and then what it is called."""
        along = {key: v for key, v in self.ds.variables.items() if v.dims == self.space}
        texts = [key for key, variable in along.items() if variable.dtype.kind in "USOT"]
        declared = [key for key in along if key in self.space or "cf_role" in along[key].attrs]
        names = [key for key in texts if key not in declared and _is_name(key, along[key])]
        # Numbers that are not declared to be ids would hide the stations' indices.
        usable = {*declared, *texts} - {*names}
        keys = [key for key in label_variables(along, self.space) if key in usable]
        ids = [along[key].values.ravel() for key in keys] or [np.arange(self.size)]
        return [ids[0], *(along[key].values.ravel() for key in names), *ids[1:]]

    def _cell_name(self, site: int) -> str:
        at = self.indexers(site)
        return ", ".join(f"{dim} {_text(self.ds[dim].values[i])}" for dim, i in at.items())

    def _nearest(self, place: Mapping[Hashable, Any]) -> int:
        positions = self.positions()
        try:
            if set(place) == {"lon", "lat"} and positions is not None:
                cosine = cosine_of_distance(*positions, float(place["lon"]), float(place["lat"]))
                return int(np.nanargmax(cosine))
            at = [_closest(self.ds[dim].values, place[dim]) for dim in self.space]
        except (KeyError, TypeError, ValueError):
            keys = " and ".join(repr(str(dim)) for dim in self.space)
            also = ", or numbers for 'lon' and 'lat'" if positions is not None else ""
            raise InputError(
                f"station={dict(place)!r} does not name a place. Give a value of {keys}{also}."
            ) from None
        return int(np.ravel_multi_index(at, self.shape))


def cosine_of_distance(lons: Floats, lats: Floats, lon: float, lat: float) -> Floats:
    """The cosine of the angle between each of many places and one, all in degrees."""
    lats, lat, east = np.radians(lats), np.radians(lat), np.radians(lons - lon)
    return np.sin(lats) * np.sin(lat) + np.cos(lats) * np.cos(lat) * np.cos(east)


def _closest(labels: NDArray[Any], wanted: Any) -> int:
    if labels.dtype.kind == "f":
        return int(np.nanargmin(np.abs(labels - float(wanted))))
    return list(labels).index(wanted)


def _is_name(key: Hashable, variable: xr.Variable) -> bool:
    return (
        NAME.name in str(key).lower() or variable.attrs.get("standard_name") in NAME.standard_names
    )


def _text(label: Any) -> str:
    if isinstance(label, float | np.floating):
        return "" if np.isnan(label) else np.format_float_positional(label, 4, trim="-")
    return label_text(label)
