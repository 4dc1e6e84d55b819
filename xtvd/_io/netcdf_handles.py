"""Share the NetCDF library with xarray.

xarray has no public name for its lock on the library, nor for its cache of open files. Both
private names are used here and nowhere else.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from xarray.backends.file_manager import FILE_CACHE
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK


@contextmanager
def open_netcdf4(path: Path, mode: Literal["r", "w"] = "r") -> Iterator[Any]:
    """A `netCDF4.Dataset` that is safe beside xarray's threads: the library is not thread-safe.

    xarray's lock is held until the file is closed, so the block must not have xarray read or
    write any NetCDF file.
    """
    import netCDF4

    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path, mode) as file:
        yield file


def netcdf4_from_bytes(data: bytes) -> Any:
    """A `netCDF4.Dataset` in memory, to be handed to xarray, which locks its own reads."""
    import netCDF4

    with NETCDF4_PYTHON_LOCK:
        return netCDF4.Dataset("memory", memory=data)


def close_abandoned(folder: Path) -> None:
    """Close the files that a failed `to_netcdf(compute=False)` left open in a scratch folder.

    xarray gives no handle to them, and would print a second traceback when it fails to close them.
    """
    for key in [key for key in FILE_CACHE if folder.name in repr(key)]:
        with suppress(Exception):
            FILE_CACHE.pop(key).close()
