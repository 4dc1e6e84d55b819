"""A labelled record as regular (time, site) matrices, and the way back."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtvd._blocks.chunks import divided, is_lazy
from xtvd._blocks.columns import by_step
from xtvd._errors import InputError, notify
from xtvd._labels.roles import find_roles, find_stamps
from xtvd._labels.rows import regularise
from xtvd._labels.sites import Sites, flatten
from xtvd._labels.time_axis import TimeAxis
from xtvd._labels.values import decode, earlier_flag, observations
from xtvd._labels.wording import listing


@dataclass(frozen=True, eq=False)
class Frame:
    """A record of N regular steps at M sites.

    `dataset` is the input on the regular axis, with each of `variables` decoded to floats.
    `wanted`, of shape (M,), is true inside the mask, and None if there is no mask.
    """

    dataset: xr.Dataset
    time_dim: str
    space_dims: tuple[str, ...]
    variables: tuple[str, ...]
    time_axis: TimeAxis
    sites: Sites
    wanted: np.ndarray | None

    @property
    def stamps(self) -> xr.Variable:
        """Each step's time as the input gives it: unlike `time_axis.times`, in its time zone."""
        times = self.time_axis.times
        return self.dataset.variables.get(times.name, times.variable).to_base_variable().compute()

    def matrix(self, name: str) -> Any:
        """The observations of a variable: (N, M) floats, numpy or dask, NaN where missing.

        It may share memory with the input, so it must not be written to. A variable on
        time alone is repeated at every site.
        """
        if self.space_dims and _lookup(self.dataset, name).dims == (self.time_dim,):
            like = self.stack(self.dataset.variables[self.variables[0]])
            return np.zeros_like(like) + by_step(self.series(name).astype(like.dtype), like)
        variable = self._numeric(name, (self.time_dim, *self.space_dims))
        ds = self.dataset if name in self.variables else self.dataset.assign({name: variable})
        matrix = self.stack(observations(ds, name))
        if self.wanted is not None:
            matrix = np.where(self.wanted, matrix, matrix.dtype.type(np.nan))
        return matrix

    def series(self, name: str) -> np.ndarray:
        """A variable or coordinate on time alone, as (N,) floats."""
        return np.asarray(self._numeric(name, (self.time_dim,)).values, np.float64)

    def site_values(self, name: str) -> np.ndarray:
        """A variable or coordinate on space alone, as (M,) values of its own type."""
        return _site_values(self.dataset, name, self.sites)

    def stack(self, variable: xr.Variable) -> Any:
        """A variable on time and space as an (N, M) array, with nothing masked."""
        variable = variable.copy(deep=False, data=divided(variable.data))
        data = variable.transpose(self.time_dim, *self.space_dims).data
        shape = (self.time_axis.size, self.sites.size)
        if not is_lazy(data):
            return np.ascontiguousarray(data).reshape(shape)
        if self.sites.is_grid:
            # Whole rows of the grid are runs of sites. Fewer of them keep a block's size.
            rows = max(1, math.prod(data.chunksize[1:]) // math.prod(data.shape[2:]))
            data = data.rechunk({1: rows} | dict.fromkeys(range(2, data.ndim), -1))
        return data.reshape(shape)

    def unstack(self, array: Any, name: str, leading: Sequence[str] = ()) -> xr.Variable:
        """An (..., N, M) array in the layout of the variable `name`, after the `leading` dims."""
        if is_lazy(array) and self.sites.is_grid:
            row = math.prod(self.sites.shape[1:])
            if any(width % row for width in array.chunks[-1]):
                array = array.rechunk({array.ndim - 1: max(1, array.chunksize[-1] // row) * row})
        data = array.reshape(*array.shape[:-1], *self.sites.shape)
        variable = xr.Variable((*leading, self.time_dim, *self.space_dims), data)
        return variable.transpose(*leading, *self.dataset.variables[name].dims)

    def _numeric(self, name: str, dims: tuple[str, ...]) -> xr.Variable:
        variable = _lookup(self.dataset, name)
        if set(variable.dims) != set(dims):
            raise InputError(f"{name!r} must have the dimensions {dims}, not {variable.dims}.")
        if variable.dtype.kind not in "iufb":
            raise InputError(f"{name!r} must be numeric, but holds {variable.dtype}. Convert it.")
        return variable if name in self.variables else decode(variable)


def tidy(
    obj: xr.Dataset | xr.DataArray,
    dims: Sequence[str] | str | None = None,
    variables: Sequence[str] | str | None = None,
    mask: str | None = None,
    exclude: Collection[str] = (),
) -> Frame:
    """Check a record and put it on a regular time axis. The input is never changed.

    Of chunked data, only coordinates, the mask and rows with a repeated stamp are read.
    """
    if isinstance(obj, xr.DataArray):
        name = "values" if obj.name is None else str(obj.name)
        if name in obj.coords:
            raise InputError(f"The array has the name of its coordinate {name!r}. Rename it.")
        obj, variables = obj.to_dataset(name=name), name if variables is None else variables
    if not isinstance(obj, xr.Dataset):
        raise InputError(f"Expected an xarray Dataset or DataArray, not {type(obj).__name__}.")
    if mask is not None and not isinstance(mask, str):
        raise InputError("`mask` must be the name of a variable. Add the mask to the Dataset.")
    skip = {exclude} if isinstance(exclude, str) else set(exclude)
    time, space, names = find_roles(obj, dims, variables, skip | ({mask} if mask else set()))
    sites = Sites.from_coords(obj, space)
    wanted = None if mask is None else _read_mask(obj, mask, sites)
    for name in names:
        _note_lost_flag(obj, name)
    ds = obj.assign({name: decode(obj.variables[name]) for name in names})
    ds, time_axis = regularise(ds, time, find_stamps(ds, time), names, sites)
    return Frame(ds, time, space, names, time_axis, sites, wanted)


def _lookup(ds: xr.Dataset, name: str) -> xr.Variable:
    if name not in ds.variables:
        raise InputError(
            f"There is no variable {name!r}. Choose from {listing(list(ds.variables), 20)}."
        )
    return ds.variables[name].to_base_variable()


def _site_values(ds: xr.Dataset, name: str, sites: Sites) -> np.ndarray:
    variable = _lookup(ds, name)
    if extra := [dim for dim in variable.dims if dim not in sites.dims]:
        raise InputError(
            f"{name!r} must have one value for each site of {sites.dims}, but also varies along "
            f"{listing(extra)}. Select or reduce that dimension."
        )
    return flatten(variable, sites.sizes)


def _read_mask(ds: xr.Dataset, name: str, sites: Sites) -> np.ndarray:
    if _lookup(ds, name).dtype.kind not in "iufb":
        raise InputError(f"The mask {name!r} must be 1 or True where wanted, and 0 elsewhere.")
    values = _site_values(ds.assign({name: decode(_lookup(ds, name))}), name, sites)
    wanted = ~np.isnan(values) & (values != 0)
    if not wanted.any():
        raise InputError(f"The mask {name!r} leaves nothing. Set it to 1 where values are wanted.")
    return wanted


def _note_lost_flag(ds: xr.Dataset, name: str) -> None:
    companions = set(str(ds[name].attrs.get("ancillary_variables", "")).split())
    flag = f"{name}_flag"
    if {flag, f"{name}_sd"} <= companions and flag not in ds and earlier_flag(ds, name) is None:
        notify(
            f"{name!r} seems to have been filled before, but {flag!r} is not with it, so its "
            "filled values count as observations. Pass the whole Dataset."
        )
