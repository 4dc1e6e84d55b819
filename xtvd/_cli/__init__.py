"""The command line: parse, call, show."""

import gc
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

from tqdm import tqdm

from xtvd._cli.arguments import CLUSTER, FLAGS, parse
from xtvd._errors import InputError, XtvdWarning
from xtvd._signals import stopping_cleanly


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    command, given = parse(argv)
    quiet = given.pop("quiet", False)
    if quiet:
        given["progress"] = False
    try:
        # Only the closing lines go to stdout, whatever a library prints.
        with stopping_cleanly(), _plain_notices(quiet), redirect_stdout(sys.stderr):
            closing = _run(command, given, quiet)
    except InputError as error:
        return _fail(_in_flags(str(error)))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        return _fail("Out of memory. Choose fewer --variables or --n-states, or more --regions.")
    except KeyboardInterrupt as stop:
        resume = " Run the same command to resume." if "checkpoint" in given else ""
        status = 128 + getattr(stop, "number", signal.SIGINT)
        return _fail(f"Interrupted. No file was left half-written.{resume}", status)
    if not quiet:
        _show(closing)
    return 0


def _run(command: str, given: dict[str, Any], quiet: bool) -> str:
    """Import the commands only now, so that `--help` is quick and compiling starts early."""
    with _long_lived():
        from xtvd._core.first_start import first_start

    fits = command != "report" and "model" not in given
    with first_start(quiet, helped=not given.keys() & CLUSTER) if fits else nullcontext():
        with _long_lived():
            from xtvd._cli import commands

        closing: str = getattr(commands, command)(given)
    return closing


@contextmanager
def _long_lived() -> Iterator[None]:
    """Keep the garbage collector from searching imported modules, now and in every later round."""
    if "xtvd._cli.commands" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _fail(message: str, status: int = 1) -> int:
    tqdm.write(f"xtvd: error: {message}", file=sys.stderr)
    return status


def _show(text: str) -> None:
    """The work is done by now, so neither an ASCII terminal nor a closed pipe may fail it."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _in_flags(message: str) -> str:
    """Messages name the options as Python spells them."""
    return re.sub(r"`(\w+)`", lambda match: FLAGS.get(match[1], match[0]), message)


@contextmanager
def _plain_notices(quiet: bool) -> Iterator[None]:
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = _in_flags(str(message))
        if not quiet and text not in seen:
            seen.add(text)
            tqdm.write(f"xtvd: notice: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", XtvdWarning)
        warnings.showwarning = show
        yield
