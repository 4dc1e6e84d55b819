"""The posterior of the loadings C with their precisions γ."""

from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._core.kernels.threads import over_rows
from xtvd._core.saved import saved
from xtvd._core.ssm.gamma import Gamma, gaussian_entropy
from xtvd._core.ssm.sums import SiteSums

# A site's level has this fixed, broad prior variance. The data are centred on each site's own
# average, so a learnt variance would be tiny, and would hold a short record to its biased average.
_LEVEL_VARIANCE = 100.0

# From this many sites on, the prior of each other regressor is centred on the network's mean, so
# that a short record starts from the network's season and not from none.
_ENOUGH_TO_POOL = 10


@saved("Loadings", mean="site coefficient", covariance="site pair", prior_mean="coefficient")
@dataclass
class Loadings:
    """q(C) and q(γ): a Gaussian for each of M sites over its E coefficients.

    The coefficients c_m are the loadings of the D states, the site's level, and its slopes on the
    other regressors. Column e of C has the prior precision γ_e. A state that no site needs gets a
    huge γ and drops out: this is automatic relevance determination (ARD).
    """

    n_states: int
    mean: Floats  # (M, E)
    covariance: Floats  # (M, triangle(E))
    log_determinant: float  # of all the covariances
    precision: Gamma  # γ, (E,)
    prior_mean: Floats  # (E,)

    @classmethod
    def empty(cls, n_sites: int, n_states: int, n_regressors: int) -> "Loadings":
        """Zero loadings, to be updated before use."""
        size = n_states + n_regressors
        precision = Gamma.around(np.ones(size))
        level = slice(n_states, n_states + 1)
        precision.shape[level] = precision.prior_shape[level] = 1e6
        precision.rate[level] = precision.prior_rate[level] = 1e6 * _LEVEL_VARIANCE
        covariance = np.zeros((n_sites, packed.triangle(size)))
        return cls(n_states, np.zeros((n_sites, size)), covariance, 0.0, precision, np.zeros(size))

    def moments(self, scale: Floats) -> Floats:
        """scale·⟨c cᵀ⟩ for each site, packed."""
        return packed.second_moments(self.mean, self.covariance, scale)

    def scatter(self) -> Floats:
        """Σ_m ⟨c cᵀ⟩ about the prior's mean, (E, E)."""
        centred = self.mean - self.prior_mean
        return packed.unpack(self.covariance.sum(0)) + centred.T @ centred

    def update(self, sums: SiteSums, noise: Floats) -> None:
        """The paper's update of q(C), given each site's noise precision τ_m, (M,).

        With sums over the steps at which site m reported, and μ the prior's mean, which is 0
        for the states as in the paper:

            Σ_m   = (diag⟨γ⟩ + τ_m Σ_n ⟨z_n z_nᵀ⟩)⁻¹
            ⟨c_m⟩ = Σ_m (diag⟨γ⟩ μ + τ_m Σ_n y_mn ⟨z_n⟩)
        """
        prior = self.precision.mean
        over_rows(
            lambda rows: np.multiply(sums.moments[rows], noise[rows, None], self.covariance[rows]),
            len(noise),
            20 * self.covariance.shape[1],
        )
        self.covariance[:, packed.positions(len(prior)).diagonal()] += prior
        self.mean = sums.products * noise[:, None] + prior * self.prior_mean
        self.log_determinant = -float(packed.solve(self.covariance, self.mean).sum())

    def update_prior(self) -> None:
        """Update q(γ), and the centre of the regressors' prior."""
        if len(self.mean) >= _ENOUGH_TO_POOL:
            self.prior_mean[self.n_states + 1 :] = self.mean[:, self.n_states + 1 :].mean(0)
        self.precision.update(len(self.mean), self._squares())

    def residual_squares(self, sums: SiteSums) -> Floats:
        """Σ_n ⟨(y - c·z)²⟩ for each site."""
        fitted = packed.expected_quadratic(sums.moments, self.mean, self.covariance)
        return sums.squares - 2 * np.einsum("me,me->m", self.mean, sums.products) + fitted

    def rotate(self, rotation: Floats, single: bool = False) -> None:
        """C ← C R⁻¹, to match x ← R x."""
        whole = np.eye(self.mean.shape[1])
        whole[: self.n_states, : self.n_states] = np.linalg.inv(rotation)
        self.mean = self.mean @ whole
        packed.transform(self.covariance, whole, single)
        self.log_determinant -= 2 * len(self.mean) * np.linalg.slogdet(rotation)[1]

    def bound(self) -> float:
        """The terms of C and γ."""
        entropy = gaussian_entropy(self.mean.size, self.log_determinant)
        return self.precision.bound(len(self.mean), self._squares()) + entropy

    def _squares(self) -> Floats:
        centred = self.mean - self.prior_mean
        return packed.diagonal(self.covariance).sum(0) + np.einsum("me,me->e", centred, centred)
