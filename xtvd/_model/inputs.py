"""Checks a record and surveys it, for a new fit or for a fitted model."""

from dataclasses import replace

import xarray as xr

from xtvd._errors import InputError, notify
from xtvd._labels import Frame, Survey, inspect, tidy
from xtvd._labels.wording import listing
from xtvd._pipeline.covariates import site_covariates, survey_covariates
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.options import FitOptions
from xtvd._pipeline.transforms import is_direction

Data = xr.Dataset | xr.DataArray


def read_for_fit(ds: Data, options: FitOptions) -> tuple[Frame, dict[str, Survey]]:
    """Check a record, and survey the variables that these options would fit."""
    frame = tidy(ds, options.dims, options.variables, options.mask, options.covariates)
    options.require_variables([str(name) for name in frame.dataset.data_vars])
    angles = [name for name in frame.variables if is_direction(name, frame.dataset[name].attrs)]
    if angles:
        problem = f"{listing(angles)} is a direction, which cannot be filled as a plain number"
        cure = "Fill its eastward and northward components, and convert back."
        if options.variables is not None or len(angles) == len(frame.variables):
            raise InputError(f"{problem}. {cure}")
        notify(f"{problem}, so it is left as it is. {cure}")
        frame = replace(frame, variables=tuple(n for n in frame.variables if n not in angles))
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
    return frame, surveys | survey_covariates(frame, site_covariates(frame, options.covariates))


def read_for_model(
    ds: Data, groups: list[VariableGroup], options: FitOptions, dims: tuple[str, ...]
) -> tuple[Frame, dict[str, Survey]]:
    """Check a record, and find in it the variables of a model with these groups and dims."""
    variables = [name for group in groups for name in group.names]
    if isinstance(ds, xr.DataArray) and ds.name is None and len(variables) == 1:
        ds = ds.rename(variables[0])
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise InputError(f"Expected an xarray Dataset or DataArray, not {type(ds).__name__}.")
    held = list(ds.data_vars) if isinstance(ds, xr.Dataset) else [str(ds.name)]
    names = [n for group in groups if set(group.names) <= set(held) for n in group.names]
    if not names:
        need = "all" if options.joint else "one"
        raise InputError(
            f"The data must hold {need} of the model's variables, {listing(variables)}, "
            f"but hold {listing(held)}. Rename them, or fit a new model."
        )
    mask = options.mask
    for role, needed in (("covariate", options.covariates), ("mask", [mask])):
        for name in needed:
            if name is not None and name not in held and name not in ds.coords:
                raise InputError(
                    f"The model was fitted with the {role} {name!r}, which these data lack. "
                    "Add it to them."
                )
    frame = tidy(ds, dims if set(dims) <= set(ds.dims) else None, names, mask)
    surveys = {name: inspect(frame, name, quiet=True, allow_empty=True) for name in names}
    if empty := [name for name in names if not surveys[name].count.any()]:
        notify(f"These data hold no value of {listing(empty)}, so every cell is a gap.")
    return frame, surveys | survey_covariates(frame, groups[0].site_covariates)
