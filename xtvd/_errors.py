"""The errors and notices that xtvd gives its users."""

import inspect
import warnings
from pathlib import Path


class InputError(ValueError):
    """Data, a file or an option that xtvd cannot use. The message names the cause and the cure."""


class XtvdWarning(UserWarning):
    """Something that xtvd did or found, which the user may want to check."""


def notify(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, XtvdWarning, stacklevel=level)
