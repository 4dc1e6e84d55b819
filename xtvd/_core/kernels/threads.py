"""How the core uses the cores.

Its matrices are too small for BLAS threads to pay, and idle BLAS threads spin and slow the
compiled loops. So BLAS runs on one thread, and the core splits work over threads of its own.
The splits depend on the shapes alone, so the number of cores never changes a result.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Waking a thread costs about as much as this many multiplications.
_WORTH_A_THREAD = 3e6

_local = threading.local()
_lock = threading.Lock()
_users = 0
_shared_limit = ExitStack()


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def share_of_cores() -> int:
    """The cores that fall to each of the threads that are now at work in the core."""
    return max(available_cores() // max(_users, 1), 1)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)

    return ThreadpoolController()


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One pool a size. A forked process has lost its parent's threads, so it gets its own."""
    # With MKL or OpenMP, each thread has a limit of its own.
    own = _blas().select(internal_api="mkl", threading_layer="openmp")
    return ThreadPoolExecutor(size, "xtvd", partial(own.limit, limits=1, user_api="blas"))


@cache
def _keeper(process: int) -> ThreadPoolExecutor:
    """The thread that sets and lifts a limit shared by the process: no other may lift it."""
    return ThreadPoolExecutor(1, "xtvd-blas")


@contextmanager
def _serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, from when the first thread enters until the last one leaves."""
    global _users
    limit, keeper = partial(_blas().limit, limits=1, user_api="blas"), _keeper(os.getpid())
    try:
        with _lock:
            _users += 1
            if _users == 1:
                keeper.submit(lambda: _shared_limit.enter_context(limit())).result()
        with limit():  # where this thread has a limit of its own
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                keeper.submit(_shared_limit.close).result()


@contextmanager
def using_cores(count: int | Callable[[], int] | None = None) -> Iterator[None]:
    """Hold BLAS to one thread, and let `parallel` in this thread use `count` threads.

    Without a count, an enclosing one stands; the outermost takes its share. A function is
    asked each time, for a share of the cores that may change.

    numpy's warnings about overflow and NaN are off inside. They would tell a user nothing, and the
    core checks its results for such values instead.
    """
    previous = getattr(_local, "cores", None)
    _local.cores = count or previous or share_of_cores
    try:
        with nullcontext() if previous else _serial_blas(), np.errstate(all="ignore"):
            yield
    finally:
        _local.cores = previous


def parallel(
    function: Callable[[Item], Result], items: Iterable[Item], work: float = float("inf")
) -> list[Result]:
    """Map in order, on threads if `work` (multiplications in all) is enough to pay for them."""
    items = list(items)
    cores = getattr(_local, "cores", None) or 1
    cores = cores() if callable(cores) else cores
    if cores == 1 or len(items) < 2 or work < _WORTH_A_THREAD:
        return [function(item) for item in items]
    # A thread of the pool does not inherit the caller's handling of floating-point errors.
    handling: dict[str, Any] = dict(np.geterr())

    def call(item: Item) -> Result:
        with np.errstate(**handling):
            return function(item)

    return list(_pool(os.getpid(), cores).map(call, items))


def spans(size: int, length: int) -> list[slice]:
    """Cut `range(size)` into near-equal slices of at most `length`."""
    count = -(-size // max(length, 1))
    return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]


def over_rows(function: Callable[[slice], Result], size: int, work_a_row: float) -> list[Result]:
    """Call `function` on slices that cover `size` rows: up to eight, if there is work enough."""
    pieces = 1 << min(3, int(size * work_a_row / _WORTH_A_THREAD).bit_length())
    return parallel(function, spans(size, -(-size // pieces)))
