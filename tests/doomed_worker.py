"""Preloaded by a dask worker, which then kills itself in the middle of its first fit."""

import itertools
import os
import signal

from xtvd._pipeline.progress import CheckpointObserver


def dask_setup(worker):
    note, count = CheckpointObserver.note, itertools.count(1)

    def dying(journal, stage, state):
        note(journal, stage, state)
        if next(count) == 5:
            os.kill(os.getpid(), signal.SIGKILL)

    CheckpointObserver.note = dying
