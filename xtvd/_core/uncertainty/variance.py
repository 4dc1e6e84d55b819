"""Error bars that match the errors at cells which the fit did not see."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from xtvd._core.arrays import Floats, Ints
from xtvd._core.intervals import HALF_WIDTH, LEVEL
from xtvd._core.neighbours.regression import Prediction
from xtvd._core.optimise import minimise
from xtvd._core.records.windows import HALO
from xtvd._core.saved import saved

_PRIOR_SD = 0.5  # of each coefficient
_SOFTNESS = 0.05  # rounds the corner of the quantile loss
_SLOW_DECAY = 0.97  # a step


@saved("Calibration", coefficients="variance feature")
@dataclass(frozen=True)
class VarianceCalibration:
    """Factors on a `Prediction`'s variances, so that its intervals hold their share of errors.

        variance = local · exp(a·f) + the states' excess · exp(b·g) + the loadings' excess

    a and b are the rows of `coefficients`. f is a constant, the cell's isolation and the waves of
    the seasons; g has the share of neighbours that reported in the place of the isolation.
    """

    coefficients: Floats  # (2, 2 + waves)
    memory: Floats  # see `memory_of`
    coherence: float = 1.0  # how much of the excess a member draws from the states

    @classmethod
    def none(cls, n_waves: int) -> "VarianceCalibration":
        """Leaves the variances as they are."""
        return cls(np.zeros((2, 2 + n_waves)), np.ones(1))

    @classmethod
    def fit(
        cls, cells: Prediction, waves: Floats, truth: Floats, effective_count: Floats
    ) -> "VarianceCalibration":
        """By quantile regression of the errors' size. Cells that err together count for less."""
        designs = _designs(cells, waves)
        parts = np.stack([cells.local_variance, cells.state_excess]).astype(np.float64)
        size = np.log(np.abs(truth - cells.mean) / HALF_WIDTH + 1e-30)
        # With this factor the loss is curved like a log likelihood.
        weight = effective_count * 0.34 / (LEVEL * (1 - LEVEL))

        def loss(flat: Floats) -> tuple[float, Floats]:
            terms = parts * np.exp(np.einsum("vnf,vf->vn", designs, flat.reshape(2, -1)))
            variance = terms.sum(0) + cells.loading_excess
            over = size - np.log(variance) / 2
            value = _SOFTNESS * np.logaddexp(0, over / _SOFTNESS) - (1 - LEVEL) * over
            slope = weight * (expit(over / _SOFTNESS) - (1 - LEVEL)) / (-2 * variance)
            gradient = np.einsum("vnf,vn->vf", designs, terms * slope).ravel()
            return weight @ value + flat @ flat / (2 * _PRIOR_SD**2), gradient + flat / _PRIOR_SD**2

        count = 2 * designs.shape[2]
        best = minimise(loss, count, [(-4, 4)] * count, maxiter=60, ftol=1e-12, gtol=1e-2)
        return cls(best.reshape(2, -1), np.ones(1))

    def variances_at(self, cells: Prediction, waves: Floats) -> Floats:
        """The three parts for one-dimensional cells, each with its own waves."""
        factors = np.exp(np.einsum("vnf,vf->vn", _designs(cells, waves), self.coefficients))
        return np.stack(
            [
                cells.local_variance * factors[0],
                cells.state_excess * factors[1],
                cells.loading_excess,
            ]
        )

    def variances(self, cells: Prediction, waves: Floats) -> Floats:
        """The local, excess and ignorance parts for (site, step) cells, given each step's waves."""
        coefficients = self.coefficients.astype(np.float32)
        by_step = coefficients[:, :1] + coefficients[:, 2:] @ waves.T.astype(np.float32)
        local_variance = cells.local_variance * np.exp(
            by_step[0] + coefficients[0, 1] * _capped(cells.isolation)
        )
        state_excess = cells.state_excess * np.exp(
            by_step[1] + coefficients[1, 1] * cells.reporting_share
        )
        return np.stack([local_variance, state_excess, cells.loading_excess])


def memory_of(steps: Ints, sites: Ints, errors: Floats) -> Floats:
    """A filter that turns white noise into errors as persistent as these, of withheld outages.

    The errors are in sds. Their autocorrelation is taken as a quick and a slow decay. The quick one
    matches the lag-one correlation, and the slow one the range of the outages' means.
    """
    order = np.lexsort((steps, sites))
    errors = np.clip(errors[order], -4, 4)
    follows = (np.diff(sites[order]) == 0) & (np.diff(steps[order]) <= 3)
    adjacent = follows & (np.diff(steps[order]) == 1)
    if adjacent.sum() < 50 or not errors.any():
        return np.ones(1)
    lag_one = np.mean((errors[1:] * errors[:-1])[adjacent]) / np.mean(errors**2)
    outage = np.concatenate([[0], np.cumsum(~follows)])
    counts = np.bincount(outage)
    long = counts >= np.quantile(counts, 0.5)
    reach = np.quantile(np.abs(np.bincount(outage, errors) / counts)[long], LEVEL)
    spans = np.bincount(outage[1:][follows], np.diff(steps[order])[follows], len(counts)) + 1

    lags, span = np.arange(HALO + 1), min(round(spans[long].mean()), HALO)
    slow = np.linspace(0, np.clip(lag_one, 0, 0.95), 50)[:, None]
    quick = np.clip((lag_one - slow * _SLOW_DECAY) / (1 - slow), 0, 0.95)
    shapes = slow * _SLOW_DECAY**lags + (1 - slow) * quick**lags
    pairs = shapes[:, 1:span] @ (span - lags[1:span]) * 2 / max(span * (span - 1), 1)
    variances = pairs + (1 - pairs) / counts[long].mean()
    best = shapes[np.argmin(np.abs(np.sqrt(variances) * HALF_WIDTH - reach))]
    spectrum = np.maximum(np.fft.hfft(best, 2 * HALO + 1), 0)
    kernel = np.fft.fftshift(np.fft.ifft(np.sqrt(spectrum)).real)
    return kernel / np.linalg.norm(kernel)


def _capped(isolation: Floats) -> Floats:
    """A twin without its twin is far more isolated than any cell that the factor was learnt on."""
    return np.minimum(isolation, 2)


def _designs(cells: Prediction, waves: Floats) -> Floats:
    ones = np.ones(len(waves))
    features = _capped(cells.isolation), cells.reporting_share
    return np.stack([np.column_stack([ones, feature, waves]) for feature in features])
