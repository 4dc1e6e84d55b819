"""Iterating a posterior until its bound stops rising."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtvd._core.saved import saved
from xtvd._core.ssm.posterior import Factors, Posterior

# The bound may fall by this much per observed value, from rounding.
ROUNDING = 1e-7


@saved("Run")
@dataclass
class Run:
    """A fit in progress: its factors, and the lower bound and the seconds of each iteration so far.

    This is all that it takes to go on, so a checkpoint holds it.
    """

    factors: Factors
    bounds: tuple[float, ...] = ()
    seconds: tuple[float, ...] = ()

    def has_settled(self, n_values: float, tol: float) -> bool:
        """Whether the last two iterations gained less than `tol` a value, and did not fall."""
        gains = np.diff(self.bounds[-3:]) / n_values
        return tol > 0 and len(gains) == 2 and bool(np.all((gains > -ROUNDING) & (gains < tol)))

    def has_fallen(self, n_values: float) -> bool:
        """Whether the bound ever fell by more than rounding, which no update should allow."""
        return bool(np.any(np.diff(self.bounds) < -ROUNDING * n_values))


def iterate(
    run: Run,
    posterior: Posterior,
    n_values: float,
    max_iter: int,
    tol: float,
    sweeps: int,
    after_each: Callable[[Run], None],
) -> None:
    """Carry `run` on, in `posterior`, until it has settled or has `max_iter` iterations."""
    while len(run.bounds) < max_iter and not run.has_settled(n_values, tol):
        start = time.perf_counter()
        posterior.iterate(sweeps)
        bound = posterior.bound()
        if not np.isfinite(bound):
            raise np.linalg.LinAlgError("the bound is not finite")
        run.bounds += (bound,)
        run.seconds += (time.perf_counter() - start,)
        after_each(run)
