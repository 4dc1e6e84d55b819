"""Follows a fit: shows its progress, and keeps it in a checkpoint."""

import sys
import time
from typing import Any

from xtvd._core.ssm.loop import Run
from xtvd._storage.checkpoint import CheckpointStore

_QUIET_SECONDS = 2  # quicker work shows no bar, unless one was asked for

# Between two writes of an unfinished step, a fit works for at least this many seconds, and this
# many times as long as the last write took.
_LEAST_SECONDS, _WORK_A_WRITE = 0.5, 30


class Progress:
    """Counts on a bar. How many iterations a fit will take is not known."""

    def __init__(
        self, title: str, shown: bool | None, total: int | None = None, unit: str = "iterations"
    ) -> None:
        self._title, self._shown = title, shown
        self._counter = "{n_fmt}" + (f" {unit}" if total is None else f"/{total} {unit}")
        self._bar: Any = None

    def advance(self, count: int, name: str = "") -> None:
        if self._shown is False:  # even a hidden bar takes a semaphore, which a worker would leak
            return
        if self._bar is None:
            self._bar = _bar(self._title, self._shown, self._counter)
        self._bar.set_postfix_str(name, refresh=False)
        self._bar.update(count)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class CheckpointObserver:
    """The `FitObserver` of one region.

    Any state of a step leads on to the same end, so most of them need not be written.
    """

    def __init__(self, progress: Progress, store: CheckpointStore | None) -> None:
        self._progress, self._store = progress, store
        self._due = -float("inf")

    def recall(self, name: str) -> Any:
        return None if self._store is None else self._store.read(name)

    def note(self, name: str, state: Any) -> None:
        iterating = isinstance(state, Run)
        self._progress.advance(int(iterating), name)
        start = time.monotonic()
        if self._store is None or state is None or (iterating and start < self._due):
            return
        self._store.write(name, state)
        end = time.monotonic()
        self._due = end + max(_LEAST_SECONDS, _WORK_A_WRITE * (end - start))


def _bar(title: str, shown: bool | None, counter: str) -> Any:
    # The text bar draws in Jupyter too, and needs no widgets there.
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    return tqdm(
        desc=title,
        bar_format="{desc}: " + counter + " in {elapsed}{postfix}",
        disable=not (shown or in_notebook or sys.stderr.isatty()),
        delay=0 if shown else _QUIET_SECONDS,
        miniters=0,
        file=sys.stdout if in_notebook else sys.stderr,
    )
