"""The first fit after installing, which compiles: a second process takes most of the kernels.

That process only fills numba's cache. If it fails, the job compiles for itself what is missing.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from xtvd._core.kernels.compiling import PENDING, is_yet_to_cache
from xtvd._core.kernels.threads import available_cores

# In the order in which a fit needs them, with the types of their arguments: numpy's code, and a
# digit for an array's dimensions. The job compiles the others meanwhile.
KERNELS = {
    "xtvd._core.kernels.packed._solve": "d2 d2 d1",
    "xtvd._core.ssm.smoother._eliminate": "d2 d3 d2 q q q d3 d3 d1",
    "xtvd._core.ssm.smoother._substitute": "d2 d3 d2 q q q d3",
    "xtvd._core.neighbours.conditional.condition": "f2 q2 q1 q1 ?2 f2 f3",
    "xtvd._core.offsets.regression._smooth": "d3 d2 d d d3 d3 d2 d1",
    "xtvd._core.spatial.kriging._solve": "d3 d3 d3 d d3 d2 d3 d1 d3",
    "xtvd._core.spatial.covariance._scatter": "d3 d3 d d3",
}

# The package is given as a bare module, since its `__init__` would spend a second on xarray.
_SCRIPT = """
import gc, sys, types
gc.disable()
folder, sys.path[:] = sys.argv[1], sys.argv[2:]
sys.modules["xtvd"] = types.ModuleType("xtvd")
sys.modules["xtvd"].__path__ = [folder]
from xtvd._core.first_start import compile_kernels
compile_kernels()
"""

_NOTICE = "xtvd: compiling the numerical loops. This happens once, on the first start."
_started = False


@contextmanager
def first_start(quiet: bool, helped: bool = True) -> Iterator[None]:
    """If the kernels are yet to be cached, say so on a terminal, and share the work if `helped`.

    It acts once in a process, and only in the main thread, where dask's workers run no task.
    """
    global _started
    with ExitStack() as stack:
        if not _started and threading.current_thread() is threading.main_thread():
            _started = True
            if is_yet_to_cache("packed", "_solve"):
                if not quiet and sys.stderr and sys.stderr.isatty():
                    print(_NOTICE, file=sys.stderr)
                # A frozen program's `sys.executable` is that program, and not Python.
                if helped and available_cores() > 1 and not hasattr(sys, "frozen"):
                    with suppress(OSError):
                        stack.enter_context(_helper())
        yield


@contextmanager
def _helper() -> Iterator[None]:
    """Run `compile_kernels` in a process that lives no longer than this block."""
    folder, paths = str(Path(__file__).parents[1]), map(str, sys.path)
    command = [sys.executable or "", "-P", "-c", _SCRIPT, folder, *paths]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        events = {name: threading.Event() for name in KERNELS}

        def listen() -> None:
            try:
                for line in process.stdout or ():
                    if done := events.get(line.decode(errors="replace").strip()):
                        done.set()
            finally:
                for done in events.values():
                    done.set()

        listener = threading.Thread(target=listen, name="xtvd-first-start", daemon=True)
        try:
            listener.start()
            PENDING.update(events)
            yield
        finally:
            process.kill()
            PENDING.clear()
            listener.join()


def compile_kernels() -> None:
    """Cache each of the `KERNELS`, and print its name. Stop at once if the job is killed."""
    threading.Thread(target=_exit_with_job, daemon=True).start()
    for name, codes in KERNELS.items():
        module, function = name.rsplit(".", 1)
        getattr(import_module(module), function).compile(codes)
        print(name, flush=True)
    os._exit(0)


def _exit_with_job() -> None:
    os.read(0, 1)  # the job writes nothing, so this returns when its end of the pipe is closed
    os._exit(0)
