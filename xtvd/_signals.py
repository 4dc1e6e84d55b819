"""How the command stops on Ctrl-C: with no traceback, and with nothing left behind.

The package imports this module before any other, since the libraries take a second to load.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# A closed terminal is also a request to stop. Windows has no SIGHUP.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if name in dir(signal)]
_RETRY_SECONDS = 0.05


class Stopped(KeyboardInterrupt):
    """A signal to stop, raised as Ctrl-C is, so that scratch files are removed in the same way."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Raise `Stopped` in the block on a signal to stop."""
    received: list[int] = []
    report, active = sys.unraisablehook, True

    def stop(number: int, _: Any) -> None:
        received.append(number)
        if not _is_stopping():  # else it would cut the cleaning short
            raise Stopped(number)

    def repeat() -> None:
        if active:
            signal.raise_signal(received[0])

    def on_ignored(ignored: Any) -> None:
        # Python prints and drops what is raised in a finaliser, or in a call from compiled code.
        if isinstance(ignored.exc_value, Stopped):
            threading.Timer(_RETRY_SECONDS, repeat).start()
        elif not received:
            report(ignored)

    sys.unraisablehook = on_ignored
    try:
        with _handling(stop):
            try:
                yield
            finally:
                active = False
    except Exception:
        # Compiled code that is interrupted reports an error of its own.
        if received:
            raise Stopped(received[0]) from None
        raise
    finally:
        sys.unraisablehook = report


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off any signal to stop until the block has ended."""
    received: list[int] = []
    try:
        with _handling(lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def shielding_children() -> Iterator[None]:
    """Keep Ctrl-C from the threads and processes that the block starts, for all their lives."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    # Only the main thread may handle signals. `nohup` and background jobs ignore some on purpose.
    numbers = _STOPS if threading.current_thread() is threading.main_thread() else []
    before = {n: old for n in numbers if (old := signal.getsignal(n)) not in (signal.SIG_IGN, None)}
    try:
        for number in before:
            signal.signal(number, handler)
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def _is_stopping() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, Stopped):
        error = error.__context__
    return error is not None


def _is_the_command() -> bool:
    """Whether this process is `xtvd` or `python -m xtvd`, and not a program that imports it."""
    started = sys.orig_argv[-len(sys.argv) :][:1]
    return any(os.path.basename(name) in ("xtvd", "xtvd.exe") for name in started)


# Before and after its work the command has nothing to remove, so Ctrl-C simply ends it.
if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
