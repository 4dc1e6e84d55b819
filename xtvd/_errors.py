"""The errors and notices that xtvd gives its users."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np


class InputError(ValueError):
    """Data, a file or an option that xtvd cannot use. The message names the cause and the cure."""


class NumericalError(InputError, np.linalg.LinAlgError):
    """The arithmetic broke down on these data, and there was nothing to fall back on."""


@contextmanager
def failures_named(work: str) -> Iterator[None]:
    """Report a failed factorisation as a `NumericalError` in some `work`, such as "fit of 'pr'"."""
    try:
        yield
    except NumericalError:
        raise
    except np.linalg.LinAlgError as error:
        raise NumericalError(
            f"The {work} broke down numerically: {error}. Look for values that are far too large, "
            "such as missing codes. Or fit with constant `dynamics`, or with fewer `n_states`."
        ) from error


class XtvdWarning(UserWarning):
    """Something that xtvd did or found, which the user may want to check."""


def notify(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, XtvdWarning, stacklevel=level)
