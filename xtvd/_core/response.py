"""Corrects the Gaussian of a skewed or bounded variable, by what withheld cells showed.

The model takes a dry day for an ordinary zero, and one noise level for wet and dry weather. Here
zeros are censored instead: the true Gaussian lies further below the bound the drier the estimate,
and is wider the wetter it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from xtvd._core.arrays import Floats
from xtvd._core.saved import saved
from xtvd._core.warp import Warp

_PRIOR_PRECISION = 10.0  # of each coefficient, in cells


@saved(coefficients="moment feature")
@dataclass(frozen=True)
class Response:
    """A shift of the mean, in sds, and the log of a factor on the sd; both linear in features."""

    coefficients: Floats  # (2, features)
    scale: float  # the variable's typical sd, transformed

    @classmethod
    def fit(
        cls, warp: Warp, scale: float, mean: Floats, sd: Floats, usual: Floats, truth: Floats
    ) -> "Response":
        """By censored maximum likelihood. `usual` is the mean of each cell's site."""
        features = _features(mean, sd, usual, scale)
        low, high = warp.limits
        # -1 at the lower bound, +1 at the upper, and 0 between.
        side = (truth >= high - 1e-4 * scale).astype(float) - (truth <= low + 1e-4 * scale)
        error, censored = (truth - mean) / sd, side != 0

        def loss(flat: Floats) -> tuple[float, Floats]:
            shift, widening = flat.reshape(2, -1) @ features
            z = (error - shift) * np.exp(-widening)
            tail = log_ndtr(-side * z)
            hazard = side * np.exp(-(z**2) / 2 - tail) / np.sqrt(2 * np.pi)
            value = np.where(censored, -tail, z**2 / 2 + widening).sum()
            slope = np.where(censored, hazard, z)
            gradient = np.stack([-slope * np.exp(-widening), ~censored - slope * z]) @ features.T
            value += _PRIOR_PRECISION * flat @ flat / 2
            return value / len(z), (gradient.ravel() + _PRIOR_PRECISION * flat) / len(z)

        start = np.zeros(2 * len(features))
        bounds, options = [(-5, 5)] * len(start), {"maxiter": 200, "ftol": 1e-11, "gtol": 1e-5}
        with np.errstate(over="ignore"):
            best = minimize(
                loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        return cls(best.x.reshape(2, -1), scale)

    def __call__(self, mean: Floats, sd: Floats, usual: Floats) -> tuple[Floats, Floats]:
        """The corrected mean and sd, of one-dimensional cells."""
        shift, widening = self.coefficients @ _features(mean, sd, usual, self.scale)
        return mean + shift * sd, sd * np.exp(widening)


def _features(mean: Floats, sd: Floats, usual: Floats, scale: float) -> Floats:
    """Bounded, so that a cell unlike any probe gets no wild correction."""
    level = (mean - usual) / scale
    doubt = np.clip(np.log(sd / scale + 1e-30) + 0.7, -1.5, 1.0)
    near, far = np.tanh(2 * level), np.tanh(level / 3)
    shapes = [np.ones_like(level), near, near**2, np.tanh(level), far]
    return np.stack([*shapes, *(doubt * shape for shape in shapes[:3]), doubt**2])
