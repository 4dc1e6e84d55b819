"""How loops are compiled: by numba, on first use, without the interpreter lock.

A `compiled` function is called from Python, and is cached on disk. A `subroutine` is called only
by compiled code, and is cached as a part of its callers.
"""

import os
import sys
import threading
from collections.abc import Callable
from functools import update_wrapper
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic as _intrinsic
from numba.extending import register_jitable

# Sums may be reordered, and a division by 0 is no error. NaN marks a gap, so it must stay NaN.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}

# The kernels that another process is compiling, by name. Each event is set when it is done.
PENDING: dict[str, threading.Event] = {}
if hasattr(os, "register_at_fork"):  # a forked process has no thread that would set them
    os.register_at_fork(after_in_child=PENDING.clear)


class Kernel:
    """A compiled function that waits for its turn at numba's cache, which has no lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.name = f"{function.__module__}.{function.__name__}"
        try:
            self.dispatcher = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # no folder can be written to
            self.dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)

    def __call__(self, *arguments: Any) -> Any:
        if done := PENDING.get(self.name):
            done.wait()
        return self.dispatcher(*arguments)

    def compile(self, codes: str) -> None:
        """Compile for some types: "d2 q" stands for a matrix of doubles and a 64-bit integer."""
        examples = (np.zeros((2,) * int(code[1:] or 0), code[0])[()] for code in codes.split())
        self.dispatcher.compile(tuple(map(numba.typeof, examples)))


def is_yet_to_cache(module: str, function: str) -> bool:
    """Whether a kernel of this folder can be cached and is not. Its module is not imported."""
    # numba's cache has one folder for each folder of source, so any function here finds it.
    stats = getattr(Kernel(intrinsic).dispatcher, "stats", None)  # None if numba is turned off
    if stats is None or stats.cache_path is None:
        return False
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    indexes = Path(stats.cache_path).glob(f"{module}.{function}-*.{python}*.nbi")
    try:
        installed = Path(__file__).with_name(f"{module}.py").stat().st_mtime
        return not any(index.stat().st_mtime >= installed for index in indexes)
    except OSError:
        return False


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return Kernel(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Let compiled code call a function. It counts no references, so it cannot make an array."""
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def allocating_subroutine(function: Callable[..., Any]) -> Any:
    """A `subroutine` that may make arrays, and is slower to compile and to call."""
    return register_jitable(**_OPTIONS)(function)


def intrinsic(generator: Callable[..., Any]) -> Any:
    """numba's `intrinsic`. Its callers leave out the first argument, which types cannot express."""
    return _intrinsic(generator)
