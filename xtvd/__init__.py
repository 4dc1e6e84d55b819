"""Fill the gaps in climate records, with error bars."""

from xtvd import simulate
from xtvd._errors import InputError, XtvdWarning
from xtvd._io.opening import open_stations
from xtvd._io.samples import open_sample
from xtvd._version import __version__

__all__ = ["InputError", "XtvdWarning", "__version__", "open_sample", "open_stations", "simulate"]
