"""Fits the stations' drifting offsets, if the record is long enough to show them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xtvd._core.network import NetworkRecord, RegionSignal
from xtvd._core.offsets.learn import FEWEST_MONTHS, learn_offsets
from xtvd._core.preprocess.regressors import Regressors
from xtvd._core.records.record import Record
from xtvd._pipeline.variable import StageFit, StageJob, VariableData


def fit_offsets(variable: VariableData) -> StageFit | StageJob:
    """The job that learns them. The stage leaves the held-out cells, whose gaps are too short."""
    axis, plan = variable.frame.time_axis, variable.plan
    if plan.asked.neighbours == 0 or plan.is_field or axis.year is None or axis.year < 12:
        return StageFit()
    if axis.size < FEWEST_MONTHS * axis.year / 12:
        return StageFit()
    regions, regressors = (
        [r.signal for r in variable.regions],
        variable.group.regressors(variable.frame),
    )
    known = variable.name, int(variable.columns[0]), regions, regressors, axis.year / 12
    return StageJob("offsets", partial(_learn, *known))


def _learn(
    name: str,
    first_column: int,
    regions: Sequence[RegionSignal],
    regressors: Regressors,
    month_length: float,
    record: Record,
) -> StageFit:
    network = NetworkRecord(record, regions, first_column, np.zeros(record.shape[1]), regressors)
    try:
        return StageFit(learn_offsets(network, month_length))
    except np.linalg.LinAlgError as error:
        return StageFit(
            notice=f"The fit of the stations' drift in {name!r} broke down ({error}), so it is "
            "left out. The error bars of long gaps will be too narrow."
        )
