"""Fits the model to one record: from a start, through restarts, to a settled bound."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from xtvd._core.arrays import Ints
from xtvd._core.records.record import Record
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.loop import Judge, Run, Schedule, iterate
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.start import constant_start, mixed_start

WARM_UP = 5  # iterations with constant dynamics, before the weights start
SWEEPS = 3  # of the weights and matrices in an iteration, while the weights find their shape
_OVERSHOOT = 0.8
_RESTART_ITERATIONS = 12
_SMOOTHNESS = (1.0, 4.0, 16.0)  # of each restart's weights in turn, in steps


class FitObserver(Protocol):
    """Follows a fit for the progress bar and the checkpoint. Each step of the fit has a name."""

    def recall(self, name: str) -> Any:
        """The last state of this step in an earlier fit that was cut short, or None."""

    def note(self, name: str, state: Any) -> None:
        """A step has got this far. `state` will change later, so it must be copied to be kept."""


@dataclass(frozen=True)
class StateSpaceFitter:
    """Runs of the model on one standardised (N, M) record.

    All runs work in the one `chain`, which is the bulk of a fit's memory. So only the last run's
    q(X) is there. The names of runs are part of the format of checkpoints.
    """

    record: Record
    chain: Chain
    noise_groups: Ints  # (M,): sites with the same number share a τ
    max_iter: int
    seed: int
    observer: FitObserver
    overshoots: bool = False
    judge: Judge | None = None  # if there is one, it may end a run before the bound has settled

    @property
    def n_values(self) -> int:
        return max(self.record.n_values, 1)

    def run(
        self, name: str, start: Callable[[], Run], limit: int, tol: float = 0.0, sweeps: int = 1
    ) -> Run:
        """Carry a run on until it has settled, or has `limit` iterations in all."""
        run = self.observer.recall(name) or start()
        posterior = Posterior(run.factors, self.chain, self.record.tiles)
        overshoot = _OVERSHOOT * self.overshoots
        schedule = Schedule(min(limit, self.max_iter), tol, self.judge, sweeps, overshoot)
        iterate(run, posterior, self.n_values, schedule, partial(self.observer.note, name))
        return run

    def warm_up(self, name: str = "warm-up") -> Run:
        """A few iterations with constant dynamics, from the record's principal components."""

        def start() -> Run:
            rng = np.random.default_rng([self.seed, 2])
            return Run(
                constant_start(self.record.tiles, self.chain, self.noise_groups, rng).factors
            )

        return self.run(name, start, WARM_UP)

    def best_restart(
        self, constant: Factors, dynamics: str, n_matrices: int, n_drives: int, restarts: int
    ) -> Run:
        """Start varying or switching dynamics from a `constant` fit, in several ways.

        The start with the highest bound after a few iterations is returned. The matrices act on
        the states and on the first `n_drives` regressors.
        """

        def start(index: int) -> Run:
            posterior = Posterior(constant, self.chain, self.record.tiles)
            posterior.update_states()
            smoothness = _SMOOTHNESS[index % len(_SMOOTHNESS)]
            rng = np.random.default_rng([self.seed, 3, index])
            return Run(
                mixed_start(posterior, dynamics, n_matrices, n_drives, smoothness, rng).factors
            )

        best = None
        for index in range(restarts):
            try:
                run = self.run(
                    f"start {index + 1}", partial(start, index), _RESTART_ITERATIONS, sweeps=SWEEPS
                )
            except np.linalg.LinAlgError:  # another start may do
                if best is None and index == restarts - 1:
                    raise
                continue
            if best is None or run.bounds[-1] > best.bounds[-1]:
                best = run
        assert best is not None
        return best
