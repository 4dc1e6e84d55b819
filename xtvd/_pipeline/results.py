"""One region's fit, and how it is applied to a record."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.kernels import packed
from xtvd._core.neighbours.panel import Panel, Panels
from xtvd._core.neighbours.regression import NeighbourRegression, Prediction
from xtvd._core.outliers.weights import Outliers
from xtvd._core.records.record import Record
from xtvd._core.saved import saved
from xtvd._core.ssm.chain import Chain, WeightMoments
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.settings import Regressors
from xtvd._core.ssm.signal import Signal, SmoothedStates, Window, windows_of
from xtvd._core.ssm.start import padded
from xtvd._core.ssm.weights import ConstantWeights, VaryingWeights
from xtvd._core.uncertainty.variance import VarianceCalibration

_MOST_PASSES = 30
_MOST_CELLS_KEPT = 10_000_000  # above this, panels are made again for each pass

# An outlier makes its neighbours look wrong too, until a later round has it out of the way.
SCREENINGS = 3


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
class Solved:
    """One region in one window."""

    estimate: Estimate
    variances: Floats  # (3, step, site): the parts of the estimate's variance
    reporting_share: Floats  # (step, site)
    chain: Chain  # on the steps that the window reads, as is `signal`
    signal: Signal


@saved("Fitted", {"buddies": "witnesses"})
@dataclass(frozen=True)
class RegionFit:
    """What a fit has learnt, with the states, weights and outliers of one record."""

    factors: Factors
    neighbours: NeighbourRegression | None
    calibration: VarianceCalibration
    smoothed: SmoothedStates
    outliers: Outliers | None = None  # of a robust fit
    buddies: Ints | None = None  # (M, few): the neighbours that can vouch for a value

    def smoothing(self, record: Record, regressors: Regressors, offset: int) -> "RegionFit":
        """This fit with the states and weights of another record, which starts `offset` steps on.

        Nothing else is learnt again.
        """
        weights = copy.copy(self.factors.weights)
        known, n_steps = weights.mixing, record.shape[0]
        typical = WeightMoments(
            known.mean.mean(0, keepdims=True), known.second.mean(0, keepdims=True)
        )
        steps = np.arange(n_steps) + offset
        steps[(steps < 0) | (steps >= len(known.mean))] = -1
        weights.mixing = WeightMoments(
            np.vstack([known.mean, typical.mean])[steps],
            np.vstack([known.second, typical.second])[steps],
        )
        factors = replace(self.factors, weights=weights)
        chain = Chain(factors.loadings.n_states, padded(regressors.matrix))
        length, outliers = self.smoothed.window_length, None
        if self.buddies is not None:
            outliers = Outliers.gross(record)
            for _ in range(SCREENINGS):
                weighed = record.edited(outliers.weigh)
                panels = panels_of(
                    factors, SmoothedStates.of(factors, chain, weighed, length), chain, weighed
                )
                outliers = screen(
                    record, panels, self.neighbours, factors, regressors, self.buddies
                )
            record = record.edited(outliers.weigh)
        if not isinstance(weights, ConstantWeights):
            _infer_weights(Posterior(factors, chain, record.tiles), typical)
        smoothed = SmoothedStates.of(factors, chain, record, length)
        return replace(self, factors=factors, smoothed=smoothed, outliers=outliers)

    def solve(self, window: Window, index: int, values: Floats, regressors: Regressors) -> Solved:
        """The steps of one window, from the `values` and the `regressors` of those that it reads."""
        if self.outliers is not None:
            values = self.outliers.weigh(values, window.read, slice(0, values.shape[1]))
        chain = self.smoothed.part(index).chain(self.factors, window.read, values)
        signal = Signal.of(self.factors.loadings, chain.mean[1:], chain.forms[1:])
        noise, inner = self.factors.noise.mean, window.inner
        panel = Panel.of(window, values, signal, noise)
        cells = predict(panel, self.neighbours, noise, regressors[inner], np.isnan(panel.anomaly))
        cells = cells.at((slice(None), panel.inner))
        parts = self.calibration.variances(cells, regressors[inner].waves).mT
        estimate = Estimate(cells.mean.T, parts.sum(0), signal.mean[inner], signal.variance[inner])
        return Solved(estimate, parts, cells.reporting_share.T, chain, signal)


def panels_of(factors: Factors, smoothed: SmoothedStates, chain: Chain, record: Record) -> Panels:
    """The record's panels, for as long as the chain holds the covariances of `smoothed`."""

    def panels() -> Iterator[Panel]:
        for window in windows_of(record):
            moments = smoothed.mean[1:][window.read], chain.forms[1:][window.read]
            signal = Signal.of(factors.loadings, *moments)
            yield Panel.of(window, record.rows(window.read), signal, factors.noise.mean)

    if record.keep and np.prod(record.shape) <= _MOST_CELLS_KEPT:
        return cache(lambda: list(panels()))
    return panels


def screen(
    record: Record,
    panels: Panels,
    neighbours: NeighbourRegression | None,
    factors: Factors,
    regressors: Regressors,
    buddies: Ints,
) -> Outliers:
    """Judge every value of the record against its prediction from the others in `panels`."""
    parts = []
    for panel in panels():
        values = record.rows(panel.steps)
        wanted = np.zeros(panel.guess.shape, bool)
        wanted[:, panel.inner] = ~np.isnan(values.T)
        cells = predict(panel, neighbours, factors.noise.mean, regressors[panel.steps], wanted)
        cells = cells.at((slice(None), panel.inner))
        variance = cells.local_variance + cells.state_excess + cells.loading_excess + 1e-30
        parts.append(
            Outliers.of_window(panel.steps.start, values, cells.mean.T, variance.T, buddies)
        )
    return Outliers.joined(parts)


def predict(
    panel: Panel,
    neighbours: NeighbourRegression | None,
    noise: Floats,
    regressors: Regressors,
    wanted: Bools,
) -> Prediction:
    """The neighbour stage's prediction, or without one the model's."""
    if neighbours is None:
        return Prediction.of_model(panel, noise)
    return neighbours.predict(panel, regressors.parts, wanted)


def _infer_weights(posterior: Posterior, typical: WeightMoments) -> None:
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
