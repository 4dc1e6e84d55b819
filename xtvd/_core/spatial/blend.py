"""The model's own Gaussian for a cell and a kriged one, as one.

They rest on the same data and err together. So their variances are averaged, where those of
independent estimates would shrink.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy.optimize import approx_fprime
from scipy.special import expit

from xtvd._core.arrays import Bools, Floats
from xtvd._core.intervals import variance_factor
from xtvd._core.optimise import minimise
from xtvd._core.saved import saved

_PRIOR_SDS = np.array([3.0, 1.5, 1.0, 0.4])
# Cells under one cloud err together, about this many at a time, and in part all at once. So even
# the widest cloud counts as only a few independent samples.
_CELLS_A_SAMPLE, _SAMPLES_A_CLOUD = 30, 10
_MOST_SAMPLES, _MOST_CELLS = 500, 20_000


@saved("Blend")
@dataclass(frozen=True)
class Blend:
    """Averages the model's Gaussian for a cell with a kriged one. The model's has the share

        w = logistic(favour + sharpness · log(kriged variance / own variance))

    of the mean, and of the variance after each has been widened. By default the surer of the two
    takes nearly all the weight.
    """

    favour: float = 0.0  # the log odds for the model's own, if the variances are equal
    sharpness: float = 3.0  # their slope in the log of the variances' ratio
    own_widening: float = 0.0  # the log of a factor on each variance
    kriged_widening: float = 0.0

    def __call__(
        self, own: Floats, own_variance: Floats, kriged: Floats, kriged_variance: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and variance. Where one of the two is NaN, the other stands."""
        share, *parts = self._parts(own_variance, kriged_variance, np.isnan(own))
        mean, alone = share * np.nan_to_num(own) + (1 - share) * kriged, np.isnan(kriged)
        return np.where(alone, own, mean), np.where(alone, own_variance, parts[0] + parts[1])

    def kriged_share(self, own_variance: Floats, kriged_variance: Floats) -> Floats:
        """How much of the blend's variance is the kriging's; 0 where there is none."""
        _, of_own, of_kriged = self._parts(own_variance, kriged_variance, np.isnan(own_variance))
        return np.nan_to_num(of_kriged / (of_own + of_kriged + 1e-30))

    def _parts(
        self, own_variance: Floats, kriged_variance: Floats, kriged_alone: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """The model's share, and what each estimate adds to the variance."""
        ratio = np.log(kriged_variance + 1e-30) - np.log(own_variance + 1e-30)
        share = np.where(kriged_alone, 0, expit(self.favour + self.sharpness * ratio))
        of_own = share * np.exp(self.own_widening) * np.nan_to_num(own_variance)
        return share, of_own, (1 - share) * np.exp(self.kriged_widening) * kriged_variance

    def learnt(self, clouds: Sequence[Floats]) -> "Blend":
        """With this as the prior, the blend that did best at cells which neither estimate saw.

        Each cloud is (5, cells): the truth, and then the arguments of a call.
        """
        sizes = np.array([cloud.shape[1] for cloud in clouds])
        weights = np.repeat(1 / (_CELLS_A_SAMPLE + sizes / _SAMPLES_A_CLOUD), sizes)
        start, effective_count = np.array(astuple(self)), min(weights.sum(), _MOST_SAMPLES)
        some = slice(None, None, max(len(weights) // _MOST_CELLS, 1))
        truth, *gaussians = np.hstack(clouds)[:, some]

        def ratios(blend: Blend) -> tuple[Floats, Floats]:
            mean, variance = blend(*gaussians)
            return (truth - mean) ** 2 / variance, variance

        def loss(change: Floats) -> float:
            ratio, variance = ratios(Blend(*start + _PRIOR_SDS * change))
            misfit = np.log(variance) + 11 * np.log1p(ratio / 10)
            return float(
                effective_count * np.average(misfit, weights=weights[some]) + change @ change
            )

        # Each variance was learnt on far more cells than these, and can only be too hopeful.
        bounds = [(-4, 4), (-self.sharpness / _PRIOR_SDS[1], 2), (0, 4), (0, 4)]
        change = minimise(
            lambda x: (loss(x), approx_fprime(x, loss)), 4, bounds, ftol=1e-6, gtol=1e-6
        )
        best = Blend(*map(float, start + _PRIOR_SDS * change))
        more = float(
            np.log(variance_factor(ratios(best)[0])) * effective_count / (effective_count + 10)
        )
        more = max(more, -best.own_widening, -best.kriged_widening)
        return replace(
            best, own_widening=best.own_widening + more, kriged_widening=best.kriged_widening + more
        )
