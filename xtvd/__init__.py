"""Fill the gaps in climate records, with error bars.

Importing this package gives xarray's Dataset and DataArray the accessor ``.tvd``.
"""

from xtvd import _accessor, simulate  # noqa: F401
from xtvd._errors import InputError, XtvdWarning
from xtvd._io.opening import open_stations
from xtvd._io.samples import open_sample
from xtvd._model.model import Model, load
from xtvd._version import __version__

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
