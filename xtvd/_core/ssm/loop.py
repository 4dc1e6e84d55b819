"""Iterating a posterior until its bound stops rising, or its error on withheld cells falling."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.saved import saved
from xtvd._core.ssm.posterior import Factors, Posterior

# The bound may fall by this much per observed value, from rounding.
ROUNDING = 1e-7
# An error on withheld cells has settled when it falls by less than this share in two iterations.
_LEAST_GAIN = 0.02

Judge = Callable[[Floats, Floats], Floats]
"""The error in each kind of withheld gap, from the (N, E) means of z and the (M, E) loadings."""


@saved("Run", errors="iteration kind")
@dataclass
class Run:
    """A fit in progress: its factors, and the lower bound and the seconds of each iteration so far.

    This is all that it takes to go on, so a checkpoint holds it.
    """

    factors: Factors
    bounds: tuple[float, ...] = ()
    seconds: tuple[float, ...] = ()
    errors: Floats | None = None  # (iterations, kinds of gap), if withheld cells judge the run

    def has_settled(self, n_values: float, tol: float) -> bool:
        """Whether the last two iterations gained less than `tol` a value, and did not fall."""
        gains = np.diff(self.bounds[-3:]) / n_values
        return tol > 0 and len(gains) == 2 and bool(np.all((gains > -ROUNDING) & (gains < tol)))

    def has_stopped_gaining(self) -> bool:
        """Whether the last two iterations have hardly lowered the error in any kind of gap."""
        # The first iteration still shows the start more than the fit.
        if self.errors is None or len(self.errors) < 4:
            return False
        return not np.any(self.errors[-1] < (1 - _LEAST_GAIN) * self.errors[-3])

    def has_fallen(self, n_values: float) -> bool:
        """Whether the bound ever fell by more than rounding, which no update should allow."""
        return bool(np.any(np.diff(self.bounds) < -ROUNDING * n_values))


@dataclass(frozen=True)
class Schedule:
    """How a run iterates, and when it ends. `Posterior.iterate` explains the last three fields."""

    max_iter: int
    tol: float = 0.0
    judge: Judge | None = None  # if there is one, the run also ends when it has stopped gaining
    sweeps: int = 1
    overshoot: float = 0.0
    interpolated: Bools | None = None


def iterate(
    run: Run,
    posterior: Posterior,
    n_values: float,
    schedule: Schedule,
    after_each: Callable[[Run], None],
) -> None:
    """Carry `run` on, in `posterior`, until its `schedule` ends it."""
    while len(run.bounds) < schedule.max_iter and not run.has_settled(n_values, schedule.tol):
        if schedule.judge and run.has_stopped_gaining():
            break
        start = time.perf_counter()
        posterior.iterate(schedule.sweeps, schedule.overshoot, schedule.interpolated)
        bound = posterior.bound()
        if not np.isfinite(bound):
            raise np.linalg.LinAlgError("the bound is not finite")
        if schedule.judge:
            errors = schedule.judge(posterior.chain.mean[1:], run.factors.loadings.mean)[None]
            run.errors = errors if run.errors is None else np.vstack([run.errors, errors])
        run.bounds += (bound,)
        run.seconds += (time.perf_counter() - start,)
        after_each(run)
