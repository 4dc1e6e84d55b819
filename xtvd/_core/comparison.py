"""Whether one method's errors on withheld cells are larger than another's by more than chance."""

import numpy as np
from scipy.special import ndtr, stdtrit

from xtvd._core.arrays import Floats, Ints

# Errors hang together in time, so they are compared by stretches of at most this many steps. A
# short record is still cut into this many stretches.
_STRETCH = 30
_STANDARD_ERRORS = 2.0
# A few huge errors never reach two standard errors, so this ratio of the RMSEs is enough by itself.
_PLAIN_RATIO = 2.0


def rmse(errors: Floats) -> float:
    """The root mean square; infinite if an error is not finite."""
    size = np.sqrt(np.mean(np.square(errors, dtype=np.float64)))
    return float(size) if np.isfinite(size) else np.inf


def stretches(steps: Ints) -> Ints:
    """The stretch of time that each cell lies in. Different stretches err independently."""
    return steps // int(np.clip(np.ptp(steps) // _STRETCH, 1, _STRETCH))


def is_clearly_worse(errors: Floats, others: Floats, steps: Ints, margin: float) -> bool:
    """Whether the RMSE of `errors` exceeds that of `others` by the share `margin`, beyond chance.

    Both are (n,), on the same cells, which lie at these `steps`.
    """
    own, other = rmse(errors), rmse(others)
    if own <= (1 + margin) * other:
        return False
    if own > _PLAIN_RATIO * other:
        return True
    excess = np.square(errors / own) - np.square(others / own)
    labels = np.unique(stretches(steps), return_inverse=True)[1]
    scatter = np.bincount(labels, excess - excess.mean())
    if (count := len(scatter)) < 2:
        return False
    # Student's t, since a few stretches tell their own scatter badly.
    needed = stdtrit(count - 1, ndtr(_STANDARD_ERRORS)) * np.sqrt(count / (count - 1))
    return bool(excess.sum() > needed * np.linalg.norm(scatter))
