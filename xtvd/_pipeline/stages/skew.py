"""Fits the correction of a transformed or bounded variable's Gaussians."""

from dataclasses import replace

import numpy as np

from xtvd._core.comparison import is_clearly_worse
from xtvd._core.kernels.threads import using_cores
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._pipeline.variable import StageFit, VariableData

_FEWEST_CELLS = 100
# The correction is there for the quantiles and the totals too, so it may raise the RMSE this much.
_MARGIN = 0.05


def fit_skew_calibration(variable: VariableData) -> StageFit:
    """The correction, unless it is needless, cannot be fitted, or makes the errors larger."""
    # The regions' cells, since those of a field hold no blackout to learn from.
    transform, cells = variable.transform, variable.of_regions
    if transform.is_identity or cells is None or len(cells.steps) < _FEWEST_CELLS:
        return StageFit()
    truth, predicted = variable.on_transformed_scale(cells)
    normal, scale = variable.survey.mean[cells.sites], float(variable.scaling.scale[0])
    with using_cores():
        try:
            stage = SkewCalibration.fit(transform, scale, predicted, truth)
        except np.linalg.LinAlgError:
            return StageFit()
        stage = stage.keeping_totals(transform, predicted, truth, normal, cells.steps)
        corrected, plain = (
            transform.moments(*gaussians)[0] - transform.inverse(truth)
            for gaussians in (stage.corrected(predicted), (predicted.mean, predicted.sd))
        )
        if is_clearly_worse(corrected, plain, cells.steps, _MARGIN):
            return StageFit()
    if (cells := variable.held_out) is None:
        return StageFit(stage)
    mean, sd = stage.corrected(variable.on_transformed_scale(cells)[1])
    scaling, effect = variable.scaling[cells.sites], variable.covariate_effect(cells)
    mean, variance = scaling.of_gaussians(mean - effect, sd)
    return StageFit(stage, replace(cells, mean=mean, variance=variance))
