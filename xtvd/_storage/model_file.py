"""A model as a NetCDF file."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import netCDF4
import xarray as xr

from xtvd._errors import InputError
from xtvd._io import atomic_path
from xtvd._labels import Sites
from xtvd._storage.migrations import migrate
from xtvd._storage.tree import read_tree, write_tree
from xtvd._version import __version__

# Raise it with any change to what is written, and add a step to `migrations`.
FORMAT_VERSION = 2

_OPTIONAL = ("treatments", "covariates")

Built = TypeVar("Built")


@dataclass(frozen=True, eq=False)
class ModelFile:
    """What the file holds."""

    options: dict[str, Any]  # of the fit
    sites: Sites
    times: xr.DataArray
    time_axis: dict[str, Any]  # from `TimeAxis.describe`
    first_tick: float  # the first step, counted from a fixed epoch
    fits: tuple[Any, ...]  # saved dataclasses, one for each group of variables
    treatments: tuple[Any, ...] = ()  # and one for each variable; older files have none
    covariates: tuple[Any, ...] = ()  # and one for each covariate that came as a grid


def write(contents: ModelFile, path: str | os.PathLike[str]) -> None:
    """Write the file whole, or not at all."""
    times = contents.times
    record = {
        "time": times.name,
        "space": contents.sites.dims,
        "clock": contents.time_axis,
        "first_tick": contents.first_tick,
    }
    attrs = {
        "title": "A model fitted by xtvd",
        "xtvd_format_version": FORMAT_VERSION,
        "xtvd_version": __version__,
        "options": json.dumps(contents.options),
        "record": json.dumps(record),
    }
    with atomic_path(path) as scratch:
        xr.Dataset(coords={times.name: times.variable}, attrs=attrs).to_netcdf(
            scratch, engine="netcdf4"
        )
        contents.sites.coords.to_netcdf(scratch, "a", group="sites", engine="netcdf4")
        with netCDF4.Dataset(scratch, "a") as file:
            for part in ("fits", *_OPTIONAL):
                write_tree(file.createGroup(part), getattr(contents, part))


def read(path: str | os.PathLike[str], build: Callable[[ModelFile], Built]) -> Built:
    """Read what `write` wrote, and `build` a model of it. If that fails, the file is damaged."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no model file {str(path)!r}. Check the path.")
    try:
        with netCDF4.Dataset(path) as file:
            _check_version(file, path)
            options, record = json.loads(file.options), json.loads(file.record)
            fits = read_tree(file["fits"], partial(migrate, int(file.xtvd_format_version)))
            more = {part: read_tree(file[part]) for part in _OPTIONAL if part in file.groups}
        times = xr.load_dataset(path, engine="netcdf4")[record["time"]]
        sites = Sites.from_coords(
            xr.load_dataset(path, group="sites", engine="netcdf4"), record["space"]
        )
        return build(
            ModelFile(options, sites, times, record["clock"], record["first_tick"], fits, **more)
        )
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"{str(path)!r} is damaged, or is not an xtvd model ({error}). Save the model again."
        ) from error


def _check_version(file: netCDF4.Dataset, path: Path) -> None:
    if "xtvd_format_version" not in file.ncattrs():
        raise InputError(f"{str(path)!r} is not an xtvd model. Give a file from `Model.save`.")
    if file.xtvd_format_version > FORMAT_VERSION:
        raise InputError(
            f"{str(path)!r} has model format {file.xtvd_format_version}, and this xtvd reads up to "
            f"{FORMAT_VERSION}. Upgrade xtvd."
        )
