"""Open the inputs of the command line."""

from pathlib import Path
from typing import Any

import xarray as xr

from xtvd._io.atomic import is_zarr


def input_files(paths: Any) -> list[Path]:
    """The files that `paths` stand for."""
    return [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]


def open_input(paths: Any, chunks: Any = None, **reader_options: Any) -> xr.Dataset:
    """Open one NetCDF file or Zarr store as it is."""
    (path,) = input_files(paths)
    return xr.open_dataset(path, chunks=chunks, engine="zarr" if is_zarr(path) else "netcdf4")
