"""Checks a record and surveys it, for a new fit or for a fitted model."""

from dataclasses import replace

import xarray as xr

from xtvd._errors import InputError, notify
from xtvd._labels import Frame, Survey, inspect, tidy
from xtvd._labels.gridded import at_cells
from xtvd._labels.wording import listing
from xtvd._pipeline.covariates import site_covariates, survey_covariates
from xtvd._pipeline.format_1 import was_left_out
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.physical.totals import is_multi_day
from xtvd._storage.checkpoint import is_format_1

Data = xr.Dataset | xr.DataArray


def read_for_fit(ds: Data, options: FitOptions) -> tuple[Frame, dict[str, Survey]]:
    """Check a record, and survey the variables that these options would fit."""
    frame = tidy(ds, options.dims, options.variables, options.mask, options.covariates)
    options.require_variables([str(name) for name in frame.dataset.data_vars])
    if options.variables is None:
        frame = replace(frame, variables=_with_gaps_to_fill(frame, options))
    if both := set(frame.variables) & set(options.covariates):
        raise InputError(
            f"{listing(sorted(both))} cannot be both filled and a covariate. Pick one."
        )
    optional = options.variables is None and len(frame.variables) > 1
    surveys = {name: inspect(frame, name, allow_empty=optional) for name in frame.variables}
    if empty := [name for name in frame.variables if not surveys[name].count.any()]:
        if len(empty) == len(frame.variables):
            inspect(frame, empty[0])  # refuses it
        notify(f"Not filling {listing(empty, 20)}, of which there is no observed value.")
        frame = replace(frame, variables=tuple(n for n in frame.variables if n not in empty))
    by_site = site_covariates(frame, options)
    return frame, surveys | survey_covariates(frame, options.covariates, by_site)


def _with_gaps_to_fill(frame: Frame, options: FitOptions) -> tuple[str, ...]:
    """The measured variables, without the totals over several days that belong to them."""
    names = [name for name in frame.variables if not is_multi_day(name, list(frame.variables))]
    if is_format_1(options.checkpoint):
        names = [n for n in frame.variables if not was_left_out(n, frame.dataset[n].attrs)]
    return tuple(names) or frame.variables


def with_grids(ds: Data, options: FitOptions, grids: dict[str, xr.DataArray]) -> Data:
    """A record on its regular steps, with these gridded covariates among its coordinates."""
    if not (grids := {name: grid for name, grid in grids.items() if name in options.covariates}):
        return ds
    frame = tidy(ds, options.dims, options.variables, options.mask, options.covariates)
    return frame.dataset.assign_coords(
        {name: at_cells(frame, grid) for name, grid in grids.items()}
    )


def read_for_model(
    ds: Data,
    variables: tuple[str, ...],
    options: FitOptions,
    dims: tuple[str, ...],
    kept: list[str],
) -> tuple[Frame, dict[str, Survey]]:
    """Check a record, and find in it some of a model's variables. It has the `kept` covariates."""
    if isinstance(ds, xr.DataArray) and ds.name is None and len(variables) == 1:
        ds = ds.rename(variables[0])
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise InputError(f"Expected an xarray Dataset or DataArray, not {type(ds).__name__}.")
    held = list(ds.data_vars) if isinstance(ds, xr.Dataset) else [str(ds.name)]
    if not (names := [name for name in variables if name in held]):
        raise InputError(
            f"The data must hold one of the model's variables, {listing(variables)}, "
            f"but hold {listing(held)}. Rename them, or fit a new model."
        )
    mask = options.mask
    for role, needed in (("covariate", options.covariates), ("mask", [mask])):
        for name in needed:
            if name is not None and name not in [*held, *ds.coords, *kept]:
                raise InputError(
                    f"The model was fitted with the {role} {name!r}, which these data lack. "
                    "Add it to them."
                )
    frame = tidy(ds, dims if set(dims) <= set(ds.dims) else None, names, mask)
    surveys = {name: inspect(frame, name, quiet=True, allow_empty=True) for name in names}
    if empty := [name for name in names if not surveys[name].count.any()]:
        notify(f"These data hold no value of {listing(empty)}, so every cell is a gap.")
    return frame, surveys
