"""Fits the stations' drifting offsets, if the record is long enough to show them.

The stage leaves the held-out cells as they are, since their gaps are too short.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from xtvd._core.network import NetworkRecord, RegionSignal
from xtvd._core.offsets.amounts import AmountOffsets
from xtvd._core.offsets.learn import learn_offsets
from xtvd._core.offsets.monthly import MonthlyMeans
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._core.stage import Stage
from xtvd._pipeline.variable import StageFit, StageJob, VariableData

# From a network and the steps in a month.
_Learn = Callable[[NetworkRecord, float], Stage | None]


def fit_offsets(variable: VariableData) -> StageFit | StageJob:
    """The offsets of any variable but an amount, on its transformed scale."""
    return StageFit() if _is_amount(variable) else _job(variable, "offsets", _added_offsets)


def fit_amount_offsets(variable: VariableData) -> StageFit | StageJob:
    """The offsets of an amount, which are factors."""
    if not _is_amount(variable):
        return StageFit()
    power = variable.transform.power
    learn = partial(AmountOffsets.learn, scaling=variable.scaling, power=power)
    return _job(variable, "amount_offsets", learn)


def _is_amount(variable: VariableData) -> bool:
    """Whether the columns are roots of an amount, with no covariate's effect taken off."""
    transform = variable.transform
    return transform.is_amount and transform.power > 1 and not variable.group.site_covariates


def _job(variable: VariableData, name: str, learn: _Learn) -> StageFit | StageJob:
    axis = variable.frame.time_axis
    if axis.year is None or not variable.plan.offset_months(variable.frame):
        return StageFit()
    regions = [region.signal for region in variable.regions]
    regressors = variable.group.regressors(variable.frame)
    known = variable.name, int(variable.columns[0]), regions, regressors, axis.year / 12
    return StageJob(name, partial(_run, learn, *known))


def _run(
    learn: _Learn,
    name: str,
    first_column: int,
    regions: Sequence[RegionSignal],
    regressors: Regressors,
    month_length: float,
    record: Record,
) -> StageFit:
    network = NetworkRecord(record, regions, first_column, np.zeros(record.shape[1]), regressors)
    try:
        return StageFit(learn(network, month_length))
    except np.linalg.LinAlgError as error:
        return StageFit(
            notice=f"The fit of the stations' drift in {name!r} broke down ({error}), so it is "
            "left out. The error bars of long gaps will be too narrow."
        )


def _added_offsets(network: NetworkRecord, month_length: float) -> Stage | None:
    return learn_offsets(network, MonthlyMeans.of(network, month_length))
