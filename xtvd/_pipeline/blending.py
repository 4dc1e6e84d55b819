"""Runs each region on a window, and averages their estimates where they overlap.

A window has n steps of its own and reads r. A region has m columns, and a variable M sites.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.network import suspects_of
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.streams import Purpose
from xtvd._core.records.windows import Window
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.signal import Signal
from xtvd._core.stage import Estimate, VariableWindow
from xtvd._core.uncertainty.members import ErrorSources
from xtvd._pipeline.results import RegionFit
from xtvd._pipeline.task import FillTask


@dataclass(frozen=True)
class RegionWindow:
    """One region's fit, and its data in the window of this `index`."""

    fit: RegionFit
    window: Window
    index: int
    values: Floats  # (r, m), standardised
    regressors: Regressors  # on the r steps


@dataclass(frozen=True)
class RegionEstimate:
    """One region's Gaussians in one window, in standardised units. They hold in the gaps only."""

    mean: Floats  # (n, m)
    variances: Floats  # (3, n, m): the local variance, and the states' and the loadings' excess
    reporting_share: Floats  # (n, m)
    chain: Chain  # q(X) on the r steps
    signal: Signal  # (r, m)


@dataclass(frozen=True)
class VariableEstimate:
    """One variable in one window: its data, and all that its outputs are made from."""

    data: VariableWindow
    estimate: Estimate
    signal: Floats  # (2, n, M): the mean and the variance of the paper's c·z, standardised
    suspect: Bools  # (n, M): the observations that a robust fit rejected
    in_a_region: Bools  # (M,)

    def require_finite(self) -> None:
        """Refuse an estimate that failed, which would otherwise pass for a gap left missing."""
        cells = self.data.wanted & self.in_a_region
        if not np.isfinite(self.estimate.mean[cells] + self.estimate.variance[cells]).all():
            raise np.linalg.LinAlgError("some estimates are not finite")


def blend_regions(
    estimate_region: Callable[[RegionWindow], RegionEstimate],
    task: FillTask,
    index: int,
    inputs: Floats,
) -> list[VariableEstimate]:
    """Each variable's estimate in a window, from the group's `inputs` on the steps it reads."""
    fit, group, window = task.fit, task.fit.group, task.fit.windows[index]
    columns, regressors = group.preprocessing.columns(inputs), task.regressors[window.read]
    total = _Blend(task, window)
    for number, region in enumerate(fit.regions):
        values = group.scaling[region.columns].standardise(columns[:, region.columns])
        total.add(
            number, estimate_region(RegionWindow(region.fit, window, index, values, regressors))
        )
    total.finish()

    asked, signals = np.isin(np.arange(group.n_sites), task.sites), [r.signal for r in fit.regions]
    variables, covariates = group.preprocessing.split(inputs)
    found, reported = [], np.sum([~np.isnan(own[window.inner]) for own in variables], 0, np.int16)
    for k, values in enumerate(variables):
        own = group.columns_of(group.names[k])
        suspects = suspects_of(signals, window.read, own.start, group.n_sites)
        suspect = np.zeros(values.shape, bool)
        suspect[suspects] = True
        suspect, gap = suspect[window.inner], np.isnan(values[window.inner])
        effect = group.preprocessing.regressions[k].effect([c[window.inner] for c in covariates])
        data = VariableWindow(
            window=window,
            values=values,
            columns=columns[:, own],
            covariate_effect=np.broadcast_to(effect, gap.shape),
            suspects=suspects,
            partners=reported - ~gap,
            wanted=(gap | suspect if task.replace_outliers else gap) & asked,
            regressors=regressors,
            transform=group.preprocessing.transforms[k],
            scaling=group.scaling[own],
            streams=task.streams(len(fit.regions) + 1 + k),
        )
        mean, variance = total.gaussians[:2, :, own]
        estimate = Estimate(mean, variance, total.reporting_share[:, own], total.errors[:, :, own])
        others = total.gaussians[2:, :, own], suspect, total.held[own]
        found.append(VariableEstimate(data, estimate, *others))
    return found


class _Blend:
    """The regions' estimates over all of a group's columns, summed by their shares."""

    def __init__(self, task: FillTask, window: Window) -> None:
        self._task, self._window = task, window
        shape = window.steps.stop - window.steps.start, len(task.fit.group.scaling.centre)
        # The mean and the variance of a reading, then those of the signal.
        self.gaussians = np.zeros((4, *shape), np.float32)
        self.reporting_share = np.zeros(shape, np.float32)
        self.errors = np.zeros((len(task.members), *shape), np.float32)
        self._largest_share = np.zeros(shape[1])

    @property
    def held(self) -> Bools:
        """Which columns are in some region."""
        return self._largest_share > 0

    def add(self, number: int, found: RegionEstimate) -> None:
        """Add the estimate of the region with this number."""
        task, window, region = self._task, self._window, self._task.fit.regions[number]
        columns, share, fit = region.columns, region.share.astype(np.float32), region.fit
        signal = found.signal.mean[window.inner], found.signal.variance[window.inner]
        for out, part in zip(
            self.gaussians, (found.mean, found.variances.sum(0), *signal), strict=True
        ):
            out[:, columns] += share * part
        self.reporting_share[:, columns] += share * found.reporting_share
        # Regions err alike where they overlap, so a column takes the errors of the one that leads.
        leads = region.share > self._largest_share[columns]
        self._largest_share[columns[leads]] = region.share[leads]
        if task.members:
            sharing = None if fit.neighbours is None else fit.neighbours.sharing
            model = fit.factors.loadings, found.chain, found.signal, found.variances
            innovations = region.innovations if len(task.fit.regions) > 1 else None
            sources = ErrorSources(window, *model, fit.calibration, sharing, innovations)
            errors = sources.draw(task.streams(number), task.streams(len(task.fit.regions)))
            self.errors[:, :, columns[leads]] = errors[:, :, leads]

    def finish(self) -> None:
        """Provide for the columns that no region holds.

        Those have no estimate yet, but the spatial stage may give them one.
        """
        task, steps, unheld = self._task, self._window.steps, ~self.held
        self.gaussians[:, :, unheld] = np.nan
        self.reporting_share[:, unheld] = (
            self.reporting_share.sum(1, keepdims=True) / self.held.sum()
        )
        for out, stream in zip(self.errors, task.streams(len(task.fit.regions)), strict=True):
            out[:, unheld] = stream.normal(
                Purpose.LOCAL, steps.start, steps.stop, int(unheld.sum())
            )
