"""Write a Dataset as NetCDF, Zarr, CSV or Parquet."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import xarray as xr

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.spilling import spilled
from xtvd._blocks.workers import active_client, compute_or_cancel, local_threads, runs_on_threads
from xtvd._cf.output import encode_text_axes, even_out_chunks, longest_chunks
from xtvd._errors import InputError
from xtvd._io.atomic import PathLike, atomic_path, check_target
from xtvd._io.csv_writer import write_csv
from xtvd._io.long_table import table_variables
from xtvd._io.netcdf_handles import close_abandoned
from xtvd._io.parquet_writer import write_parquet
from xtvd._io.storable import storable

_TABLES = {".csv": write_csv, ".parquet": write_parquet}
_SUFFIXES = (".nc", ".nc4", ".zarr", *_TABLES)
_CHUNK_BYTES = 2**22


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now whatever `write` would raise about the place, so that no long fit is wasted."""
    check_target(path, inputs)
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"Cannot tell what format to write {path} in. "
            "End its name in .nc, .zarr or .csv, or in .parquet."
        )


def write(ds: xr.Dataset, path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write `ds` whole or not at all, in the format that the suffix of `path` names.

    Lazy variables are streamed in one dask computation. Neither `inputs` nor the file that `ds`
    was opened from is ever overwritten.
    """
    source = ds.encoding.get("source")
    check_output(path, [*inputs, *([source] if isinstance(source, str) else [])])
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as scratch:
        if suffix in _TABLES:
            _write_table(ds, scratch, _TABLES[suffix])
        elif suffix == ".zarr":
            _write_zarr(storable(ds), scratch)
        else:
            _write_netcdf(storable(ds), scratch)


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    encode_text_axes(ds)
    for variable in ds.variables.values():
        if variable.dtype.kind in "fiu" and variable.size > 1000:
            variable.encoding.update(zlib=True, complevel=1, shuffle=True)
            if is_lazy(variable):
                variable.encoding["chunksizes"] = _disk_chunks(variable)
    _store_netcdf(ds, path)


def _store_netcdf(ds: xr.Dataset, path: Path) -> None:
    if is_lazy(ds) and (client := active_client()) is not None:
        ds = _computed_on(client, ds, path.parent)
        with dask.config.set(scheduler="threads"):
            _store_netcdf(ds, path)
        return
    try:
        _run(ds.to_netcdf(path, engine="netcdf4", compute=False))
    except BaseException:
        close_abandoned(path.parent)
        raise


def _computed_on(client: Any, ds: xr.Dataset, folder: Path) -> xr.Dataset:
    """The Dataset with its lazy numbers in files of this folder, and any other values in memory."""
    ds, numbers = ds.copy(), []
    for variable in filter(is_lazy, ds.variables.values()):
        if variable.dtype.kind in "biufmM":
            numbers.append(variable)
        else:
            variable.load()
    arrays = spilled(client, [variable.data for variable in numbers], folder)
    for variable, array in zip(numbers, arrays, strict=True):
        variable.data = array
    return ds


def _disk_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks that follow dask's, so that HDF5 seldom has to unpack and repack one."""
    shape = list(longest_chunks(variable).values())
    size = variable.dtype.itemsize
    for length in shape:
        size *= length
    while size > _CHUNK_BYTES:
        longest = shape.index(max(shape))
        size //= 2
        shape[longest] = (shape[longest] + 1) // 2
    return tuple(shape)


def _write_zarr(ds: xr.Dataset, path: Path) -> None:
    for variable in filter(is_lazy, ds.variables.values()):
        even_out_chunks(variable, {})
    with warnings.catch_warnings():
        # Zarr warns that its own consolidated metadata is not yet in its specification.
        warnings.filterwarnings("ignore", message=".*(Zarr format 3|Zarr V3) specification")
        _run(ds.to_zarr(path, mode="w", compute=False))


def _write_table(
    ds: xr.Dataset, path: Path, write_rows: Callable[[xr.Dataset, Path], None]
) -> None:
    names = table_variables(ds)
    lazy = [name for name in names if is_lazy(ds.variables[name]) and ds[name].dtype.kind in "fiu"]
    if not lazy:
        write_rows(ds, path)
        return
    # Rows come in time order whatever the chunks are. Passing through a plain file lets that be
    # one computation which never holds the whole array.
    staged = path.with_name(path.name + ".nc")
    bare = xr.Dataset({f"v{i}": (ds[name].dims, ds[name].data) for i, name in enumerate(lazy)})
    _store_netcdf(bare, staged)
    with xr.open_dataset(staged, engine="netcdf4", decode_cf=False, cache=False) as stored:
        ds = ds.copy()
        for i, name in enumerate(lazy):
            ds[name] = stored[f"v{i}"].variable
        write_rows(ds, path)


def _run(job: Any) -> None:
    if (client := active_client()) is not None:
        compute_or_cancel(client, [job])
        return
    if not runs_on_threads(job):
        job.compute()
        return
    # Dask's own threads run on after Ctrl-C, and would write the scratch file again once it has
    # been removed. A pool of our own can be waited for.
    pool = ThreadPoolExecutor(local_threads())
    try:
        job.compute(scheduler="threads", pool=pool)
    finally:
        pool.shutdown(wait=True, cancel_futures=True)
