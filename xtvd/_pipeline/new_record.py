"""Applies a fit to other data than it was fitted to: other steps, fewer sites or edited values."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xtvd._blocks.jobs import Job, results_of
from xtvd._blocks.records import take_columns
from xtvd._core.arrays import Ints
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._core.ssm.chain import Chain
from xtvd._core.ssm.new_record import infer_weights, shifted_factors
from xtvd._core.ssm.posterior import Posterior
from xtvd._core.ssm.signal import SmoothedStates
from xtvd._core.ssm.start import padded
from xtvd._labels import Frame, Survey
from xtvd._pipeline.group import VariableGroup, side_by_side
from xtvd._pipeline.results import GroupFit, RegionFit
from xtvd._pipeline.screening import screen_new_record


def aligned(group: VariableGroup, frame: Frame, sites: Ints) -> Any:
    """The frame's inputs at the model's sites, given the model's site for each of its own."""
    source = np.full(len(group.digest), -1)
    source[group.inputs_at(sites)] = np.arange(len(group.inputs) * len(sites))
    return take_columns(side_by_side(frame, group.inputs), source)


def is_fitted_to(
    fit: GroupFit, frame: Frame, surveys: dict[str, Survey], sites: Ints, offset: int
) -> bool:
    """Whether the frame holds the very values and covariates that were fitted."""
    group, states = fit.group, fit.regions[0].fit.states
    digest = np.zeros_like(group.digest)
    digest[group.inputs_at(sites)] = np.concatenate([surveys[n].digest for n in group.inputs])
    if offset or not np.array_equal(digest, group.digest):
        return False
    fitted, given = states.mean[1:, states.variance.shape[1] :], group.regressors(frame).matrix
    return fitted.shape == given.shape and np.allclose(fitted, given, rtol=0, atol=1e-9)


def with_new_states(fit: GroupFit, frame: Frame, sites: Ints, offset: int) -> GroupFit:
    """The fit with the states of another record, which starts `offset` steps after its own."""
    group = fit.group
    matrix = group.preprocessing.columns(aligned(group, frame, sites))
    smooth = partial(_smooth_region, group.regressors(frame), offset)
    jobs = [
        Job(matrix, r.columns, group.scaling[r.columns], partial(smooth, r.fit))
        for r in fit.regions
    ]
    regions = (
        replace(old, fit=new) for old, new in zip(fit.regions, results_of(jobs), strict=True)
    )
    return replace(fit, regions=tuple(regions))


def _smooth_region(
    regressors: Regressors, offset: int, fit: RegionFit, record: Record
) -> RegionFit:
    """A region's fit with the states, weights and outliers of this record, and nothing else new."""
    typical = fit.factors.weights.mixing.average()
    fit = replace(fit, factors=shifted_factors(fit.factors, record.shape[0], offset))
    chain = Chain(fit.factors.loadings.n_states, padded(regressors.matrix))
    if (outliers := screen_new_record(fit, record, regressors, chain)) is not None:
        record = record.edited(outliers.weigh)
    infer_weights(Posterior(fit.factors, chain, record.tiles), typical)
    states = SmoothedStates.of(fit.factors, chain, record, fit.states.window_length)
    return replace(fit, states=states, outliers=outliers)
