"""Fits the model to one record: from a start, through restarts, to a settled bound."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from xtvd._core.arrays import Bools, Ints
from xtvd._core.records.record import Record
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.loop import Judge, Run, Schedule, iterate
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.start import constant_start, mixed_start, with_rate_of_change
from xtvd._core.ssm.weights import VaryingWeights

WARM_UP = 5  # iterations with constant dynamics, before the weights start
SWEEPS = 3  # of the weights and matrices in an iteration, while the weights find their shape
_OVERSHOOT = 0.8
_RESTART_ITERATIONS = 12
_SHORTEST_BLACKOUT = 4  # in steps; a shorter one leaves the states little room to go wrong
_CHANGING, _RECOVERING = 4, 8  # the iterations in the two parts of a try at a better optimum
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
        self,
        name: str,
        start: Callable[[], Run],
        limit: int,
        tol: float = 0.0,
        sweeps: int = 1,
        interpolated: Bools | None = None,
    ) -> Run:
        """Carry a run on until it has settled, or has `limit` iterations in all."""
        run = self.observer.recall(name) or start()
        posterior = Posterior(run.factors, self.chain, self.record.tiles)
        overshoot = _OVERSHOOT * self.overshoots
        schedule = Schedule(
            min(limit, self.max_iter), tol, self.judge, sweeps, overshoot, interpolated
        )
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

        # Regimes keep the path through a blackout that they first took, so they take it late. But
        # withheld blackouts cannot judge such a run.
        best, blackouts = None, None
        if dynamics == "switching" and not self.judge:
            blackouts = self.record.blackouts(_SHORTEST_BLACKOUT)
        for index in range(restarts):
            try:
                run = self.run(
                    f"start {index + 1}",
                    partial(start, index),
                    _RESTART_ITERATIONS,
                    0.0,
                    SWEEPS,
                    blackouts,
                )
            except np.linalg.LinAlgError:  # another start may do
                if best is None and index == restarts - 1:
                    raise
                continue
            if best is None or run.bounds[-1] > best.bounds[-1]:
                best = run
        assert best is not None
        return best

    def retried(self, settled: Run, tol: float) -> Run:
        """Try the ways out of two known poor optima, and go on from any that raises the bound."""
        weights, blackouts = settled.factors.weights, self.record.blackouts(_SHORTEST_BLACKOUT)
        if isinstance(weights, VaryingWeights) and weights.mixing.mean.shape[1] > 2:
            settled = self._retry("rate", settled, tol, with_rate_of_change)
        if blackouts.any():
            # By now the weights' own dynamics are known, and can carry them across a blackout.
            settled = self._retry("blackouts", settled, tol, copy.deepcopy, blackouts)
        return settled

    def _retry(
        self,
        name: str,
        settled: Run,
        tol: float,
        change: Callable[[Factors], Factors],
        interpolated: Bools | None = None,
    ) -> Run:
        """The better of a run and a `change` of it. The whole try counts as one iteration."""
        if len(settled.bounds) >= self.max_iter:
            return settled
        try:
            first = self.run(
                name, lambda: Run(change(settled.factors)), _CHANGING, 0.0, SWEEPS, interpolated
            )
            limit = _CHANGING if interpolated is None else _RECOVERING
            tried = self.run(f"after {name}", lambda: Run(first.factors), limit, 0.0, SWEEPS)
        except np.linalg.LinAlgError:
            return settled
        if tried.bounds[-1] <= settled.bounds[-1]:
            return settled
        bounds, seconds = (*settled.bounds, tried.bounds[-1]), sum(first.seconds + tried.seconds)
        better = Run(tried.factors, bounds, (*settled.seconds, seconds))
        return self.run(f"fit after {name}", lambda: better, self.max_iter, tol)
