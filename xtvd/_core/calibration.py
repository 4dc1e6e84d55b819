"""Error bars that match the errors at cells which the fit did not see."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtri

from xtvd._core.arrays import Floats
from xtvd._core.neighbours import Prediction

# The sd is set so that the Gaussian interval of this level holds that share of the errors. Matching
# mean squares instead would let a few gross errors in the data widen every interval.
_LEVEL = 0.9
_PRIOR_SD = 0.5  # of each coefficient
_SOFTNESS = 0.05  # rounds the corner of the quantile loss


@dataclass(frozen=True)
class Calibration:
    """Log-linear factors on the local and on the excess variance.

    Each row of `coefficients` is for: a constant, the cell's isolation (local) or company (excess),
    and then the waves of the seasons.
    """

    coefficients: Floats  # (2, 2 + waves)

    @classmethod
    def none(cls, n_waves: int) -> "Calibration":
        """Leaves the variances as they are."""
        return cls(np.zeros((2, 2 + n_waves)))

    @classmethod
    def fit(cls, cells: Prediction, waves: Floats, truth: Floats, worth: Floats) -> "Calibration":
        """By quantile regression of the errors' size. `worth` discounts cells that err together."""
        designs = _designs(cells, waves)
        parts = np.stack([cells.local, cells.excess]).astype(np.float64)
        size = np.log(np.abs(truth - cells.mean) / ndtri(0.5 + _LEVEL / 2) + 1e-30)
        # With this factor the loss is curved like a log likelihood.
        weight = worth * 0.34 / (_LEVEL * (1 - _LEVEL))

        def loss(flat: Floats) -> tuple[float, Floats]:
            terms = parts * np.exp(np.einsum("vnf,vf->vn", designs, flat.reshape(2, -1)))
            variance = terms.sum(0) + cells.ignorance
            over = size - np.log(variance) / 2
            value = _SOFTNESS * np.logaddexp(0, over / _SOFTNESS) - (1 - _LEVEL) * over
            slope = weight * (expit(over / _SOFTNESS) - (1 - _LEVEL)) / (-2 * variance)
            gradient = np.einsum("vnf,vn->vf", designs, terms * slope).ravel()
            return weight @ value + flat @ flat / (2 * _PRIOR_SD**2), gradient + flat / _PRIOR_SD**2

        start = np.zeros(2 * designs.shape[2])
        bounds, options = [(-4, 4)] * len(start), {"maxiter": 60, "ftol": 1e-12, "gtol": 1e-2}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return cls(best.x.reshape(2, -1))

    def variance(self, cells: Prediction, waves: Floats) -> Floats:
        """The variance of (site, step) cells, given each step's `waves`."""
        coefficients = self.coefficients.astype(np.float32)
        by_step = coefficients[:, :1] + coefficients[:, 2:] @ waves.T.astype(np.float32)
        local = cells.local * np.exp(by_step[0] + coefficients[0, 1] * _capped(cells.isolation))
        excess = cells.excess * np.exp(by_step[1] + coefficients[1, 1] * cells.company)
        return local + excess + cells.ignorance


def _capped(isolation: Floats) -> Floats:
    """A twin without its twin is far more isolated than any cell that the factor was learnt on."""
    return np.minimum(isolation, 2)


def _designs(cells: Prediction, waves: Floats) -> Floats:
    ones = np.ones(len(waves))
    features = _capped(cells.isolation), cells.company
    return np.stack([np.column_stack([ones, feature, waves]) for feature in features])
