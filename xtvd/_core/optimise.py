"""The one way in which the core calls an optimiser."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from xtvd._core.arrays import Floats


def minimise(
    loss: Callable[[Floats], tuple[float, Floats]],
    size: int,
    bounds: Sequence[tuple[float, float]] | None = None,
    **options: Any,
) -> Floats:
    """Lower a loss by L-BFGS-B, from `size` zeros. `loss` gives its value and its gradient.

    The result is the best point at which both were finite, so it is never worse than the start.
    scipy's own result has no such guarantee: after a NaN it may be any point within the bounds.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the loss is not finite even at the start.
    """
    best: tuple[float, Floats] | None = None

    def guarded(point: Floats) -> tuple[float, Floats]:
        nonlocal best
        try:
            with np.errstate(all="ignore"):
                value, gradient = loss(point)
        except np.linalg.LinAlgError:
            value, gradient = np.nan, point
        if np.isfinite(value) and np.isfinite(gradient).all():
            if best is None or value <= best[0]:
                best = value, point.copy()
            return value, gradient
        if best is None:
            raise np.linalg.LinAlgError("an optimiser's loss is not finite at its start")
        # A steep rise away from the best point makes the line search take a shorter step.
        rise, step = 1 + abs(best[0]), point - best[1]
        return best[0] + rise, 2 * rise * step / (step @ step)

    minimize(guarded, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    assert best is not None
    return best[1]
