"""The places of a record, stations or grid cells, flattened to one axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xtvd._cf.attributes import without
from xtvd._cf.stations import LABEL_NAMES, label_text, label_variables
from xtvd._errors import InputError
from xtvd._labels.positions import find_positions, position_names
from xtvd._labels.wording import counted, listing

# Marks a coordinate made up here. It keeps a dimension's length through saving, and is no label.
_COUNTER = "position along the dimension"


@dataclass(frozen=True, eq=False)
class Sites:
    """The M sites of a `Frame`, in C order over `dims`.

    `lon` and `lat` (degrees) and `elevation` (metres) have shape (M,), with NaN where unknown, or
    are None. `coords` holds all that is needed to rebuild the sites, and can be written to NetCDF.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: xr.Dataset
    lon: np.ndarray | None
    lat: np.ndarray | None
    elevation: np.ndarray | None

    @classmethod
    def from_coords(cls, coords: xr.Dataset, space_dims: Sequence[str]) -> "Sites":
        """The sites of any Dataset with these dimensions, such as a saved `Sites.coords`."""
        dims = tuple(space_dims)
        sizes = {dim: coords.sizes[dim] for dim in dims}
        kept = _space_coords(coords, sizes).copy(deep=True)  # a Model outlives edits of its data
        # A dimension called `lat` that has no coordinate is counted, and is not in degrees.
        counters = [dim for dim in dims if kept[dim].attrs.get("long_name") == _COUNTER]
        lon, lat, elevation = (
            None if array is None or array.isnull().all() else flatten(array.variable, sizes)
            for array in find_positions(kept.drop_vars(counters))
        )
        return cls(dims, tuple(sizes.values()), kept, lon, lat, elevation)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def is_grid(self) -> bool:
        return len(self.dims) > 1

    @property
    def given_coords(self) -> dict[str, xr.Variable]:
        """The coordinates that came with the sites, without those made up here."""
        return {str(k): v for k, v in self.coords.variables.items() if self._has([str(k)])}

    @cached_property
    def labels(self) -> np.ndarray:
        """A name for each site: its id, or else its position, or else its index."""
        return self._spell(self._keys or sorted(self.dims))

    def _spell(self, keys: list[str]) -> np.ndarray:
        if not keys:
            return np.array(["series"])
        parts = []
        for name in keys:
            variable = self.coords.variables[name]
            text = np.char.add(f"{name}=" if len(keys) > 1 else "", _as_text(variable.values))
            parts.append(flatten(xr.Variable(variable.dims, text), self.sizes))
        return reduce(lambda left, right: np.char.add(np.char.add(left, ", "), right), parts)

    @cached_property
    def _keys(self) -> list[str]:
        """The coordinates that tell the sites apart; none, if only their order does."""
        variables = {str(name): v for name, v in self.coords.variables.items()}
        ids = [_identifier(variables, (dim,)) for dim in self.dims] or [_identifier(variables, ())]
        names = [name for name in ids if name is not None]
        if len(names) < len(ids):
            names = []
            if self.lon is not None and self.lat is not None:
                names = [str(name) for name in position_names(self.coords)[:2]]
            if not set(self.dims) <= {dim for name in names for dim in variables[name].dims}:
                return []
        # Sorted, so that a transposed grid has the same labels.
        return sorted(names)

    def mention(self, site: int) -> str:
        """A site as a message names it."""
        if not self.dims and not self._keys:
            return "the series"
        return f"{'cell' if self.is_grid else 'station'} {str(self.labels[site])!r}"

    def locate(self, other: "Sites") -> np.ndarray:
        """The position among these sites of each of `other`'s, matched by label."""
        noun = "cell" if self.is_grid else "station"
        if not self.dims and not other.dims and not (self._keys and other._keys):
            return np.zeros(1, np.intp)
        # One side may have lost its ids, as a DataArray does, and still have names or positions.
        shared = [k for k in (self._keys, other._keys) if k and self._has(k) and other._has(k)]
        if shared:
            known, asked = self._spell(shared[0]), other._spell(shared[0])
        elif bool(self._keys) == bool(other._keys) and (self._keys or self.size == other.size):
            known, asked = self.labels, other.labels
        else:
            raise InputError(
                f"The model has {counted(self.size, noun)} and the data {other.size}, and they "
                f"cannot be matched, since {'the data' if self._keys else 'the model'} has no "
                f"labels for them. Give the {noun}s a coordinate, both to fit and to fill."
            )
        if np.array_equal(known, asked):
            return np.arange(self.size)
        index = pd.Index(known)
        if (unknown := other.labels[~pd.Index(asked).isin(index)]).size:
            raise InputError(
                f"The model does not know {counted(unknown.size, noun)}: {listing(unknown)}. It "
                f"was fitted on {listing(self.labels, 3)}. Drop the unknown ones, or fit again."
            )
        repeated = index.duplicated(keep=False)
        if (unclear := asked[pd.Index(asked).isin(index[repeated])]).size:
            raise InputError(
                f"More than one {noun} of the model is labelled {listing(np.unique(unclear))}, so "
                "the match is ambiguous. Keep the order of the fit, or make the labels unique."
            )
        return np.flatnonzero(~repeated)[index[~repeated].get_indexer(asked)]

    def _has(self, keys: list[str]) -> bool:
        variables = self.coords.variables
        return all(k in variables and variables[k].attrs.get("long_name") != _COUNTER for k in keys)


def flatten(variable: xr.Variable, sizes: dict[str, int]) -> np.ndarray:
    """A variable on some of the space dimensions, as one value for each site."""
    return np.array(variable.to_base_variable().set_dims(sizes).transpose(*sizes).values).ravel()


def _identifier(variables: dict[str, xr.Variable], dims: tuple[str, ...]) -> str | None:
    given = {name: v for name, v in variables.items() if v.attrs.get("long_name") != _COUNTER}
    return next(iter(label_variables(given, dims)), None)


def _space_coords(ds: xr.Dataset, sizes: dict[str, int]) -> xr.Dataset:
    """The coordinates, ids and positions on the space dimensions, in memory and plain."""
    static = ds.drop_dims([dim for dim in ds.dims if dim not in sizes])
    positions = position_names(static)
    wanted = {
        name: variable.to_base_variable()
        for name, variable in static.variables.items()
        if name in positions
        or "cf_role" in variable.attrs
        or str(name).lower() in LABEL_NAMES
        or (name in static.coords and (variable.ndim or variable.dtype.kind in "iuUS"))
    }
    (wanted,) = dask.compute(wanted)
    kept = {name: _plain(variable) for name, variable in wanted.items()}
    for dim in sizes.keys() - kept.keys():
        kept[dim] = xr.Variable(dim, np.arange(sizes[dim], dtype=np.int32), {"long_name": _COUNTER})
    return xr.Dataset(coords=kept)


def _plain(variable: xr.Variable) -> xr.Variable:
    values = np.asarray(variable.values)
    if values.dtype.kind not in "iufbmM":
        values = _as_text(values)
    attrs = {
        key: value
        for key, value in without(variable.attrs, {"bounds", "coordinates"}).items()
        if np.asarray(value, object if isinstance(value, dict) else None).dtype.kind in "iufU"
    }
    encoding = {} if "_FillValue" in attrs or values.dtype.kind != "f" else {"_FillValue": None}
    return xr.Variable(variable.dims, values, attrs, encoding)


def _as_text(values: np.ndarray) -> np.ndarray:
    """Labels that do not depend on how they were stored: bytes or text, single or double."""
    if values.dtype.kind == "f":
        if np.all(np.abs(values) < 2**53) and np.array_equal(values, values.round()):
            return values.astype(np.int64).astype(str)
        single = values.astype(np.float32) + np.float32(0)  # the sum turns -0 into 0
        distinct = np.unique(single).size == np.unique(values).size
        text = (single if distinct else values).astype(str)
        return np.array([item.removesuffix(".0") for item in text.flat]).reshape(values.shape)
    if values.dtype.kind in "iu":
        return values.astype(str)
    return np.array([label_text(item) for item in values.flat], str).reshape(values.shape)
