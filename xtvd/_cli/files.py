"""Opens the inputs in bounded memory, and checks the outputs before any work is done."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from dask.utils import parse_bytes

from xtvd._errors import InputError
from xtvd._io import check_target, input_files, open_input, open_stations, write
from xtvd._io.netcdf import errors_named, is_array_store, open_store
from xtvd._io.readers.cf_timeseries import is_plain_array
from xtvd._labels.roles import find_roles
from xtvd._pipeline.options import FitOptions

_CHUNK_CELLS = 2**22
# Arrays can be this much larger than the compressed files that they are read from.
_EXPANSION = 10


def check_places(outputs: Iterable[str | None], inputs: Iterable[str | Path]) -> None:
    """Refuse outputs that cannot be written, or would overwrite an input or each other."""
    kept, taken = list(inputs), set()
    for path in outputs:
        if path is not None:
            if (target := check_target(path, kept)) in taken:
                raise InputError(f"{path} is named for two outputs. Give each its own name.")
            taken.add(target)


def open_result(path: str | Path, maker: str) -> xr.Dataset:
    """An output of xtvd, not loaded."""
    files = input_files(path)
    if len(files) != 1 or not is_array_store(files[0]):
        raise InputError(f"{path} is not a NetCDF file or a Zarr store. Make one with `{maker}`.")
    return open_store(files[0])


@contextmanager
def staged(ds: xr.Dataset, beside: str | None) -> Iterator[Path]:
    """A lazy Dataset computed once, into a scratch file.

    It lies beside the output, where there is free space and where a cluster's workers can reach it.
    """
    folder = None if beside is None else Path(os.path.realpath(Path(beside).expanduser())).parent
    with tempfile.TemporaryDirectory(".part", ".xtvd-", folder, ignore_cleanup_errors=True) as own:
        path = Path(own, "staged.nc")
        write(ds, path)
        yield path


@contextmanager
def opened(
    files: list[Path], options: FitOptions, reading: dict[str, Any], beside: str | None
) -> Iterator[xr.Dataset]:
    """The inputs as one Dataset: in memory if it is small, and else in chunks along time."""
    limit = parse_bytes(dask.config.get("xtvd.load-limit", "128MB"))
    if options.variables:
        extra = [*options.covariates, *([options.mask] if options.mask else [])]
        reading = reading | {"variables": [*options.variables, *extra]}
    with ExitStack() as stack:
        if "stations" not in reading and _is_one_array(files):
            path = files[0]
        elif sum(map(_size, files)) * _EXPANSION <= limit:
            yield open_input(files, **reading)
            return
        else:
            ds = open_stations(files, "auto", **reading)
            if ds.nbytes <= limit:
                yield ds.load()
                return
            # A fit passes over its data many times, and the files should be parsed for one.
            path = stack.enter_context(staged(ds, beside))
        ds = stack.enter_context(open_store(path))
        with errors_named(str(path)):
            ds = ds.load() if ds.nbytes <= limit else _along_time(ds, options)
        yield ds


def _is_one_array(files: list[Path]) -> bool:
    if len(files) != 1 or not is_array_store(files[0]):
        return False
    try:
        with open_store(files[0]) as ds, errors_named(str(files[0])):
            return is_plain_array(ds)
    except InputError:
        return False  # the readers give the same error, and know about --skip-bad


def _size(path: Path) -> int:
    parts = path.rglob("*") if path.is_dir() else [path]
    return sum(part.stat().st_size for part in parts if part.is_file())


def _along_time(ds: xr.Dataset, options: FitOptions) -> xr.Dataset:
    skip = {*options.covariates, *([options.mask] if options.mask else [])}
    time, _, names = find_roles(ds, options.dims, options.variables, skip)
    first = ds[names[0]]
    steps = max(1, _CHUNK_CELLS * first.sizes[time] // max(first.size, 1))
    # Whole chunks of the file are decompressed once a pass, so they are kept whole if they can be.
    stored = first.encoding.get("preferred_chunks", {}).get(time, 1)
    if stored <= 4 * steps:
        steps = max(1, steps // stored) * stored
    large = [name for name, v in ds.variables.items() if time in v.dims and v.ndim > 1]
    chunked = ds.copy()
    for name, variable in ds.variables.items():
        if name not in large:
            chunked.variables[name].load()
        else:
            chunked[name] = variable.chunk({time: steps}, name=f"{name}-{os.urandom(8).hex()}")
    return chunked
