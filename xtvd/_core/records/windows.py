"""A record is filled a window of steps at a time, which bounds the memory of a fill."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.kernels.threads import spans
from xtvd._core.records.record import Record

# A window is read with this many more steps on either side, for the neighbour stage's lags.
HALO = 64


@dataclass(frozen=True)
class Window:
    """The `steps` that are filled together, and the wider stretch that is `read` for them."""

    steps: slice
    read: slice

    @property
    def inner(self) -> slice:
        """Where `steps` lies in `read`."""
        return slice(self.steps.start - self.read.start, self.steps.stop - self.read.start)


def windows(n_steps: int, length: int) -> list[Window]:
    """Windows of at most `length` steps that cover the record."""
    return [
        Window(steps, slice(max(steps.start - HALO, 0), min(steps.stop + HALO, n_steps)))
        for steps in spans(n_steps, length)
    ]


def window_length(n_sites: int) -> int:
    """Steps in a window, so that it has about two million cells."""
    return int(np.clip(2**21 // n_sites, 2 * HALO, 2048))


def windows_of(record: Record) -> list[Window]:
    """The windows that suit a record's own width. A fill's suit that of the whole network."""
    return windows(record.shape[0], window_length(record.shape[1]))
