"""The stages of a fill, in order, for one window of steps. `fit.py` learns them."""

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.neighbours.panel import Panel
from xtvd._core.neighbours.regression import predict
from xtvd._core.offsets.amounts import AmountOffsets
from xtvd._core.offsets.stage import StationOffsets
from xtvd._core.selfcheck.check import SelfCheck
from xtvd._core.spatial.model import SpatialModel
from xtvd._core.stage import Stage
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._pipeline.blending import RegionEstimate, RegionWindow, VariableEstimate, blend_regions
from xtvd._pipeline.outputs import outputs_of
from xtvd._pipeline.task import FillTask

# Each improves the estimate of one variable that the regions and the stages above it left.
VARIABLE_STAGES: tuple[type[Stage], ...] = (
    StationOffsets,
    SpatialModel,
    SkewCalibration,
    AmountOffsets,
    SelfCheck,
)


def fill_window(task: FillTask, index: int, inputs: Floats) -> dict[str, np.ndarray]:
    """Values, sds and flags, from the variables and covariates on the steps that a window reads."""
    if unlisted := {type(stage) for own in task.fit.stages for stage in own} - {*VARIABLE_STAGES}:
        raise TypeError(f"{unlisted} was fitted, but is not among the stages of a fill")
    return outputs_of(task, estimate_window(task, index, inputs, VARIABLE_STAGES))


def estimate_window(
    task: FillTask, index: int, inputs: Floats, stages: tuple[type[Stage], ...]
) -> list[VariableEstimate]:
    """A Gaussian for each variable's gaps in the window of this number, after these `stages`."""
    variables = blend_regions(estimate_region, task, index, inputs)
    for name, variable in zip(task.fit.group.names, variables, strict=True):
        for kind in stages:
            if (stage := task.fit.stage(name, kind)) is not None:
                stage.apply(variable.data, variable.estimate)
        variable.require_finite()
    return variables


def estimate_region(data: RegionWindow) -> RegionEstimate:
    """One region's Gaussians for its gaps in one window."""
    fit, window, regressors = data.fit, data.window, data.regressors[data.window.inner]
    # 1. The paper's model: the signal c·z and its variance, with any outliers held down.
    values = fit.weighed(data.values, window.read)
    chain, signal = fit.states.solve_window(fit.factors, data.index, values)
    # 2. The neighbour stage, given what was observed around each gap.
    panel = Panel.of(window, values, signal, fit.factors.noise.mean)
    cells = predict(
        panel, fit.neighbours, fit.factors.noise.mean, regressors, np.isnan(panel.anomaly)
    )
    cells = cells.at((slice(None), panel.inner))
    # 3. The error bars, as the held-out cells calibrated them.
    variances = fit.calibration.variances(cells, regressors.waves).mT
    return RegionEstimate(cells.mean.T, variances, cells.reporting_share.T, chain, signal)
