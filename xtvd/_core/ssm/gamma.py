"""The posterior of a set of precisions: γ, β, α or τ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from xtvd._core.arrays import Floats
from xtvd._core.saved import saved

BROAD = 1e-6


@saved("Gamma")
@dataclass
class Gamma:
    """The posteriors of some precisions: independent Gamma distributions, with their Gamma priors.

    All four arrays have one shape. Given n Gaussian values with the expected sum of squares S, the
    posterior has the shape a + n/2 and the rate b + S/2.
    """

    shape: Floats
    rate: Floats
    prior_shape: Floats
    prior_rate: Floats

    @classmethod
    def around(cls, mean: Floats) -> "Gamma":
        """A start at `mean`, under the paper's broad prior."""
        broad = np.full(mean.shape, BROAD)
        return cls(np.ones(mean.shape), 1 / mean, broad, broad.copy())

    @property
    def mean(self) -> Floats:
        return self.shape / self.rate

    def update(self, count: Floats | float, squares: Floats) -> None:
        """Condition on `count` centred Gaussian values with the expected sum of `squares`."""
        self.shape, self.rate = self.prior_shape + count / 2, self.prior_rate + squares / 2

    def bound(self, count: Floats | float, squares: Floats) -> float:
        """The expected log density of those values, less the divergence from the prior."""
        log_mean = digamma(self.shape) - np.log(self.rate)
        values = count * (log_mean - np.log(2 * np.pi)) / 2 - self.mean * squares / 2
        divergence = (
            (self.shape - self.prior_shape) * digamma(self.shape)
            - (gammaln(self.shape) - gammaln(self.prior_shape))
            + self.prior_shape * np.log(self.rate / self.prior_rate)
            + self.shape * (self.prior_rate / self.rate - 1)
        )
        return float(np.sum(values - divergence))


def gaussian_entropy(size: int, log_determinant: float) -> float:
    """The entropy of a Gaussian in `size` dimensions, from its covariance's log determinant."""
    return float(size * (1 + np.log(2 * np.pi)) + log_determinant) / 2
