"""Corrects the Gaussian of a skewed or bounded variable, by what withheld cells showed.

The model takes a dry day for an ordinary zero, and one noise level for wet and dry weather. Here
zeros are censored instead: the true Gaussian lies further below the bound the drier the estimate,
and is wider the wetter it is.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx, log_ndtr

from xtvd._core.arrays import Floats, Ints
from xtvd._core.comparison import stretches
from xtvd._core.optimise import minimise
from xtvd._core.preprocess.transform import Transform
from xtvd._core.saved import saved
from xtvd._core.stage import CellGaussians, Estimate, VariableWindow

_PRIOR_PRECISION = 10.0  # of each coefficient, in cells
_GAIN_SD = 0.2  # the prior sd of the log of the factor on an amount's fills
_LEAST_GAIN = 0.1  # for withheld cells that were all dry


@saved("Response", coefficients="moment feature", gains="situation")
@dataclass(frozen=True)
class SkewCalibration:
    """The stage that corrects the Gaussians of a transformed or bounded variable.

    With f a cell's features (how wet and how uncertain its estimate is, and whether neighbours
    report), a and b the two rows of `coefficients`, and g the gain:

        mean ← g · (mean + sd · a·f)        sd ← g · sd · exp(b·f)
    """

    coefficients: Floats  # (2, features)
    scale: float  # the variable's typical sd, transformed
    gains: Floats  # on both mean and sd: while neighbours report, and in a blackout

    @classmethod
    def fit(
        cls, transform: Transform, scale: float, cells: CellGaussians, truth: Floats
    ) -> "SkewCalibration":
        """By censored maximum likelihood."""
        features, mean, sd = _features(cells, scale), cells.mean, cells.sd
        low, high = transform.limits
        # -1 at the lower bound, +1 at the upper, and 0 between.
        side = (truth >= high - 1e-4 * scale).astype(float) - (truth <= low + 1e-4 * scale)
        error, censored = (truth - mean) / sd, side != 0

        def loss(flat: Floats) -> tuple[float, Floats]:
            shift, widening = flat.reshape(2, -1) @ features
            z = (error - shift) * np.exp(-widening)
            tail = log_ndtr(-side * z)
            # The density over the tail's mass. As their plain ratio it overflows for a shower in
            # dry weather, which can lie a hundred sds from its estimate.
            hazard = side * np.sqrt(2 / np.pi) / erfcx(side * z / np.sqrt(2))
            value = np.where(censored, -tail, z**2 / 2 + widening).sum()
            slope = np.where(censored, hazard, z)
            gradient = np.stack([-slope * np.exp(-widening), ~censored - slope * z]) @ features.T
            value += _PRIOR_PRECISION * flat @ flat / 2
            return value / len(z), (gradient.ravel() + _PRIOR_PRECISION * flat) / len(z)

        best = minimise(loss, 2 * len(features), maxiter=500, ftol=1e-11, gtol=1e-5)
        return cls(best.reshape(2, -1), scale, np.ones(2))

    def keeping_totals(
        self, transform: Transform, cells: CellGaussians, truth: Floats, normal: Floats, steps: Ints
    ) -> "SkewCalibration":
        """With gains that make an amount's fills add up, which the likelihood does not ensure.

        `normal` is the mean value of each cell's site, untransformed, and `steps` are the cells'.
        """
        if not transform.is_amount:
            return self
        fills = transform.moments(*self.corrected(cells))[0] - transform.origin
        amounts, normal = transform.inverse(truth) - transform.origin, normal - transform.origin
        gains, stretch = np.ones(2), stretches(steps)
        for index, weight in enumerate((1 - cells.alone, cells.alone)):
            # The fills should add up to the withheld amounts, and also to the normals. Each is a
            # noisy measure: the first by the errors, the second by the weather that was drawn.
            # One storm wets many cells, so the noise is that of the sums over stretches of time.
            missed, drawn = (np.bincount(stretch, weight * (x - fills)) for x in (amounts, normal))
            noise, total = np.array([missed @ missed, drawn @ drawn]), weight @ fills
            if total > 0 and noise.sum() > 0:
                trust = noise[1] / noise.sum()
                target = weight @ (trust * amounts + (1 - trust) * normal)
                share = _GAIN_SD**2 / (_GAIN_SD**2 + trust * noise[0] / total**2)
                gains[index] = max(target / total, _LEAST_GAIN) ** (share / transform.power)
        return replace(self, gains=gains)

    def corrected(self, cells: CellGaussians) -> tuple[Floats, Floats]:
        """The corrected mean and sd."""
        shift, widening = self.coefficients @ _features(cells, self.scale)
        gain = self.gains[0] + cells.alone * (self.gains[1] - self.gains[0])
        return gain * (cells.mean + shift * cells.sd), gain * cells.sd * np.exp(widening)

    def apply(self, data: VariableWindow, estimate: Estimate) -> None:
        """Correct the wanted cells of a window."""
        cells = estimate.cells(data)
        mean, sd = self.corrected(estimate.gaussians(data, cells))
        standardised = data.scaling[cells[1]].of_gaussians(mean - data.covariate_effect[cells], sd)
        estimate.mean[cells], estimate.variance[cells] = standardised

    def describe(self) -> str:
        return ""  # the transform, which is described, implies it


def _features(cells: CellGaussians, scale: float) -> Floats:
    """Bounded, so that a cell unlike any withheld one gets no wild correction."""
    level = (cells.mean - cells.site_mean) / scale
    log_sd = np.clip(np.log(cells.sd / scale + 1e-30) + 0.7, -1.5, 1.0)
    near, alone = np.tanh(2 * level), cells.alone
    shapes = [np.ones_like(level), near, near**2, np.tanh(level), np.tanh(level / 3)]
    modulated = [factor * shape for factor in (log_sd, alone) for shape in shapes[:3]]
    return np.stack([*shapes, *modulated, log_sd**2, np.tanh(cells.mean / scale)])
