"""Shows a fit's progress."""

import sys
from typing import Any

from xtvd._core.loop import Run

_QUIET_SECONDS = 2  # quicker work shows no bar, unless one was asked for


class Progress:
    """A `Journal` that counts iterations on a bar. How many a fit will take is not known."""

    def __init__(self, title: str, shown: bool | None) -> None:
        self._title, self._shown = title, shown
        self._bar: Any = None

    def recall(self, stage: str) -> Any:
        return None

    def note(self, stage: str, state: Any) -> None:
        if self._bar is None:
            self._bar = _bar(self._title, self._shown)
        self._bar.set_postfix_str(stage, refresh=False)
        self._bar.update(isinstance(state, Run))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _bar(title: str, shown: bool | None) -> Any:
    # The text bar draws in Jupyter too, and needs no widgets there.
    from tqdm import tqdm

    in_notebook = "ipykernel" in sys.modules
    hidden = not (in_notebook or sys.stderr.isatty()) if shown is None else not shown
    return tqdm(
        desc=title,
        bar_format="{desc}: {n_fmt} iterations in {elapsed}{postfix}",
        disable=hidden,
        delay=0 if shown else _QUIET_SECONDS,
        miniters=0,
        file=sys.stdout if in_notebook else sys.stderr,
    )
