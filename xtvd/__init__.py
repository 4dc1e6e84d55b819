"""Fill the gaps in climate records, with error bars.

Importing this package gives xarray's Dataset and DataArray the accessor ``.tvd``.
"""

from xtvd import _signals  # noqa: F401  (first, so that Ctrl-C is quiet while the libraries load)

# isort: split
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from xtvd import _accessor, simulate  # noqa: F401
from xtvd._errors import InputError, XtvdWarning
from xtvd._io.samples import open_sample
from xtvd._version import __version__

if _TYPE_CHECKING:
    from xtvd._io.opening import open_stations
    from xtvd._model.model import Model, load

# These need dask, scipy or numba, so each is imported when it is first used.
_HOMES = {"Model": "_model.model", "load": "_model.model", "open_stations": "_io.opening"}

__all__ = [
    "InputError",
    "Model",
    "XtvdWarning",
    "__version__",
    "load",
    "open_sample",
    "open_stations",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
