"""A labelled record's months, and the anomalies in which its breaks are looked for."""

from functools import partial

import numpy as np

from xtvd._blocks.chunks import is_lazy
from xtvd._blocks.jobs import Job, finished
from xtvd._blocks.survey import Survey
from xtvd._core.breaks.series import MonthlySeries
from xtvd._core.offsets.monthly import Months
from xtvd._core.preprocess.scaling import Scaling
from xtvd._errors import InputError
from xtvd._labels.frame import Frame


def months_of_record(frame: Frame) -> Months:
    """Its months; or its own steps, if those are longer."""
    axis = frame.time_axis
    if axis.year is None:
        raise InputError(
            f"{axis.times.name!r} holds no dates, and breaks are looked for month by month. Give "
            "it dates."
        )
    if axis.year >= 12:
        return Months.of(axis.ticks, axis.year / 12)
    return Months.of(axis.ticks, 1, max(round(axis.year), 1))


def monthly_series(
    frame: Frame, name: str, survey: Survey, by_factor: bool
) -> tuple[MonthlySeries, float]:
    """A variable's anomalies, and their unit in the variable's own; 1 for logarithms of factors."""
    scaling, matrix = Scaling.of(survey.mean[None], survey.sd[None]), frame.matrix(name)
    if by_factor:
        scaling = Scaling(0 * scaling.centre, scaling.scale)
    read = partial(MonthlySeries.of, months=months_of_record(frame), is_amount=by_factor)
    job = Job(matrix, np.arange(frame.sites.size), scaling, read)
    ((_, series),) = finished([job], on_cluster=is_lazy(matrix))
    return series, 1.0 if by_factor else float(scaling.scale[0])
