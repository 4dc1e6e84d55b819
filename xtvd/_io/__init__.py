"""Files to and from Datasets.

Each name is imported when first used, so that saving a model does not load the readers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xtvd._io.atomic import atomic_path, check_target
    from xtvd._io.netcdf_handles import open_netcdf4
    from xtvd._io.opening import open_input, open_stations
    from xtvd._io.paths import input_files
    from xtvd._io.writer import check_output, write

_HOMES = {
    "atomic_path": "atomic",
    "check_output": "writer",
    "check_target": "atomic",
    "input_files": "paths",
    "open_input": "opening",
    "open_netcdf4": "netcdf_handles",
    "open_stations": "opening",
    "write": "writer",
}

__all__ = [
    "atomic_path",
    "check_output",
    "check_target",
    "input_files",
    "open_input",
    "open_netcdf4",
    "open_stations",
    "write",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
