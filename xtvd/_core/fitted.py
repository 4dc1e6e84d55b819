"""One region's fit, and how it is applied to a record."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from xtvd._core import packed
from xtvd._core.arrays import Bools, Floats
from xtvd._core.calibration import Calibration
from xtvd._core.chain import Chain, Mixing
from xtvd._core.neighbours import Neighbours, Prediction
from xtvd._core.panel import Panel
from xtvd._core.posterior import Factors, Posterior
from xtvd._core.problem import Calendar
from xtvd._core.record import Record
from xtvd._core.signal import Smoothed, Window
from xtvd._core.start import padded
from xtvd._core.weights import ConstantWeights, VaryingWeights

_MOST_PASSES = 30


@dataclass(frozen=True)
class Estimate:
    """Gaussians for a block of (step, site) cells, in standardised units.

    `mean` and `variance` are of a reading, and hold at the missing cells only.
    """

    mean: Floats
    variance: Floats
    signal: Floats
    signal_variance: Floats


@dataclass(frozen=True)
class Fitted:
    """What a fit has learnt, with the states and weights of one record."""

    factors: Factors
    neighbours: Neighbours | None
    calibration: Calibration
    smoothed: Smoothed

    def smoothing(self, record: Record, calendar: Calendar, offset: int) -> "Fitted":
        """This fit with the states and weights of another record, which starts `offset` steps on.

        Nothing else is learnt again.
        """
        weights = copy.copy(self.factors.weights)
        known, n_steps = weights.mixing, record.shape[0]
        typical = Mixing(known.mean.mean(0, keepdims=True), known.second.mean(0, keepdims=True))
        steps = np.arange(n_steps) + offset
        steps[(steps < 0) | (steps >= len(known.mean))] = -1
        weights.mixing = Mixing(
            np.vstack([known.mean, typical.mean])[steps],
            np.vstack([known.second, typical.second])[steps],
        )
        factors = replace(self.factors, weights=weights)
        chain = Chain(factors.loadings.n_states, padded(calendar.regressors))
        if not isinstance(weights, ConstantWeights):
            _infer_weights(Posterior(factors, chain, record.tiles), typical)
        smoothed = Smoothed.of(factors, chain, record, self.smoothed.window_length)
        return replace(self, factors=factors, smoothed=smoothed)

    def estimate(self, window: Window, index: int, values: Floats, calendar: Calendar) -> Estimate:
        """The steps of one window, from the `values` and the `calendar` of those that it reads."""
        signal = self.smoothed.part(index).signal(self.factors, window.read, values)
        noise, inner = self.factors.noise.mean, window.inner
        panel = Panel.of(window, values, signal, noise)
        cells = predict(panel, self.neighbours, noise, calendar[inner], np.isnan(panel.anomaly))
        cells = cells.at((slice(None), panel.inner))
        variance = self.calibration.variance(cells, calendar[inner].waves)
        return Estimate(cells.mean.T, variance.T, signal.mean[inner], signal.variance[inner])


def predict(
    panel: Panel, neighbours: Neighbours | None, noise: Floats, calendar: Calendar, wanted: Bools
) -> Prediction:
    """The neighbour stage's prediction, or without one the model's."""
    if neighbours is None:
        return Prediction.of_model(panel, noise)
    return neighbours.predict(panel, calendar.parts, wanted)


def _infer_weights(posterior: Posterior, typical: Mixing) -> None:
    """Alternate between the states and the weights until the dynamics stand still."""
    matrices, weights = posterior.factors.matrices, posterior.factors.weights
    flat = matrices.mean.reshape(matrices.shape[0], -1)
    metric, mean, products = flat @ flat.T, matrices.mean, matrices.products()
    for _ in range(_MOST_PASSES):
        before = weights.mixing.mean
        posterior.update_states()
        quadratic, linear = posterior.chain.evidence(mean, products)
        if isinstance(weights, VaryingWeights):
            # A short record cannot tell the weights' level, so they start from the usual one.
            centre = typical.mean[0]
            precision = np.linalg.inv(packed.unpack(typical.second[0]) - np.outer(centre, centre))
            quadratic[0] += packed.pack(precision)
            linear[0] += precision @ centre
        weights.update(quadratic, linear)
        change = weights.mixing.mean - before
        if np.vdot(change @ metric, change) < 1e-6 * np.vdot(before @ metric, before):
            break
